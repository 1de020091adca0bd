# From the repository's root: make image, or docker build -f deploy/Dockerfile -t starpir:local .
ARG BUILD_BASE=python:3.11-bookworm
ARG RUN_BASE=python:3.11-slim-bookworm

FROM ${BUILD_BASE} AS build
WORKDIR /source
COPY . .
# Without the C kernel an install still succeeds, on a far slower one. The import rules that out.
# galois and its compiler serve only the reference scheme.
RUN python -m venv /opt/starpir \
    && /opt/starpir/bin/pip install --no-cache-dir -c constraints.txt ".[postgres]" \
    && /opt/starpir/bin/pip uninstall --yes galois numba llvmlite setuptools pip \
    && /opt/starpir/bin/python -I -c "import starpir.field._native"

FROM ${RUN_BASE}
COPY --from=build /opt/starpir /opt/starpir
ENV PATH="/opt/starpir/bin:$PATH" PYTHONDONTWRITEBYTECODE=1 PYTHONUNBUFFERED=1
USER 65532:65532
EXPOSE 7443 7444 7445
ENTRYPOINT ["starpir"]
