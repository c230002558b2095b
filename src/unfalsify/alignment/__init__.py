"""The one place where signals are matched by name, and their units, sample times and time stamps are compared.

Signals are read in the light of references: a model, and the logs that came before. What the labels settle is settled,
and the rest gets a warning or an error that names both sides. Arrays without labels are taken as they come.

=============  ============================================================
`records.py`   whole records, for a problem or a fit
`rows.py`      samples of u or of y alone, such as those after a record
`stream.py`    the chunks of a record that is still being logged
=============  ============================================================
"""
