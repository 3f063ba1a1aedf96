"""The proxes of single terms, which priors and misfits supply."""
