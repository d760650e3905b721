"""MATPOWER cases: .m files, .mat files and dictionaries."""
