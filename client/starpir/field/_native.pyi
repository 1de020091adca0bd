from starpir.field.dispatch import NativeBackend

BACKENDS: dict[str, NativeBackend]
