"""``unfalsify identify``."""

from argparse import Namespace

from ..io.model_files import write_model_file
from ..io.saved.stored_problem import model_tree
from ..io.saved.stored_studies import summary_of_study
from ..report.model_page import identification_content
from .answer import answer_tree, delivering, print_identification, print_tree
from .fitting import identified_model
from .question import read_records, solver_settings
from .terminal import Exit, paragraph, say

_NEXT = "A band or a tube for this model must be calibrated on another log. On this one, leave --model out."


def identify(options: Namespace) -> Exit:
    found = identified_model(options, read_records(options), solver_settings(options))
    noise = found.noise.bounding_box().half_widths
    verdict = " ".join([identification_content(found).headline, *(f"Warning: {one}" for one in found.warnings)])
    with delivering(options, found, [], save=lambda _, path: write_model_file(found.model, noise, path)):
        if options.json:
            tree = summary_of_study(found) | {"model": model_tree(found.model), "noise": noise}
            print_tree(answer_tree(options, found.problem, verdict, {"identification": tree}, [_NEXT]))
        else:
            say(paragraph(verdict))
            print_identification(found)
            say(f"\n{paragraph(_NEXT)}")
    return Exit.ANSWERED
