"""The only code that imports rpy2: a probe of R, and calls into the scripts in r_scripts."""
