"""Reports: sentences, figures and pages, in English and in Spanish."""
