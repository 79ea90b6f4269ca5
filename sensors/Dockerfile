# From the top of the source tree: docker build -f sensors/Dockerfile -t asbc-sensor .
FROM python:3.13-slim AS build
# "formats" adds FLAC and Parquet, for replay.
ARG EXTRAS=""
WORKDIR /source
COPY . .
RUN containers/install /opt/asbc "$EXTRAS"

FROM python:3.13-slim
RUN groupadd --gid 10001 asbc && useradd --uid 10001 --gid asbc --home-dir /var/lib/asbc asbc \
    && install -d -o asbc -g asbc -m 700 /var/lib/asbc
COPY --from=build /opt/asbc /opt/asbc
ENV PATH=/opt/asbc/bin:/opt/asbc/venv/bin:$PATH \
    ASBC_CONFIG=/etc/asbc/sensor.toml \
    ASBC_SPOOL=spool \
    ASBC_HTTP=127.0.0.1:7781
USER 10001:10001
WORKDIR /var/lib/asbc
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["check-health"]
ENTRYPOINT ["asbc"]
CMD ["sensor"]
