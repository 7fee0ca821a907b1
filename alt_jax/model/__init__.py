"""Empty. Old pickles name modules in this package, which `pickling.legacy` supplies."""
