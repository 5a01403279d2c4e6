"""One coefficient by penalised least squares, with its optimisers, penalties and α."""
