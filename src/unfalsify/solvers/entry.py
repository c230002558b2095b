from .audit import ResultT  # noqa: F401  SHIM
