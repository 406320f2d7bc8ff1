"""`partinfo-gym report`: a page, figures and tables from a results folder."""
