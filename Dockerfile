# The full image has the same Python, and a C compiler for the kernel.
FROM python:3.11-bookworm AS build
# What pip installs: "." serves, ".[train]" also trains, and ". locust" also makes load.
ARG INSTALL=.
WORKDIR /src
COPY pyproject.toml setup.py constraints.txt README.md LICENSE ./
COPY service service
# INSTALL is split into words, and constraints.txt pins every version.
# hadolint ignore=DL3013,DL3042,SC2086
RUN --mount=type=cache,target=/root/.cache/pip \
    set -f \
    && python -m venv /opt/hob \
    && /opt/hob/bin/pip install --constraint constraints.txt $INSTALL \
    && /opt/hob/bin/pip uninstall --yes pip setuptools

FROM python:3.11-slim-bookworm
ENV PATH=/opt/hob/bin:$PATH
RUN useradd --uid 10001 --user-group --no-log-init --create-home --home-dir /var/lib/hob hob
COPY --from=build /opt/hob /opt/hob
COPY --chmod=755 deploy/image/with-secrets deploy/image/healthcheck /usr/local/bin/
ENV HOB_HOST=0.0.0.0 HOB_PORT=8000 HOB_DATA_DIR=/var/lib/hob PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/hob
EXPOSE 8000
HEALTHCHECK --interval=5s --timeout=3s --start-period=30s CMD ["healthcheck"]
ENTRYPOINT ["with-secrets"]
CMD ["hob", "serve"]
