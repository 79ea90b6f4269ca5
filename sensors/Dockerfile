# `make images`, or from the top of the source tree: docker build -f sensors/Dockerfile -t asbc-sensor .
ARG BASE_IMAGE=python:3.13-slim

# The same for both images, so the wheel is compiled once.
FROM $BASE_IMAGE AS wheel
WORKDIR /source
COPY . .
RUN containers/compile

FROM wheel AS build
# "formats" adds FLAC and Parquet, for replay.
ARG EXTRAS=""
RUN containers/install "$EXTRAS"

FROM $BASE_IMAGE
RUN groupadd --gid 10001 asbc && useradd --uid 10001 --gid asbc --home-dir /var/lib/asbc asbc \
    && install -d -o asbc -g asbc -m 700 /var/lib/asbc
ENV PATH=/opt/asbc/bin:/opt/asbc/venv/bin:$PATH \
    ASBC_CONFIG=/etc/asbc/sensor.toml \
    ASBC_SPOOL=spool \
    ASBC_HTTP=127.0.0.1:7781
USER 10001:10001
WORKDIR /var/lib/asbc
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["check-health"]
ENTRYPOINT ["asbc"]
CMD ["sensor"]
COPY --from=build /opt/asbc /opt/asbc
