"""Key types: which spellings are one key, and which rows a key finds.

A row is filed under labels and a key is sought under labels. Buckets and sealing know only those.
"""

from starpir.formats.keys.rules import KeyRules, KeyType, fits

__all__ = ["KeyRules", "KeyType", "fits"]
