"""One replicate in compiled code: drawn, screened, solved and measured."""
