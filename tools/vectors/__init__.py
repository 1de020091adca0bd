"""The cases of protos/vectors.

Failures, contents and blame are stated here, not read back from the client under test.
"""
