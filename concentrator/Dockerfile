# `make images`, or from the top of the source tree: docker build -f concentrator/Dockerfile -t asbc-concentrator .
ARG BASE_IMAGE=python:3.13-slim

# The same for both images, so the wheel is compiled once.
FROM $BASE_IMAGE AS wheel
WORKDIR /source
COPY . .
RUN containers/compile

FROM wheel AS build
ARG EXTRAS="formats,cluster"
RUN containers/install "$EXTRAS"

FROM $BASE_IMAGE
# A new volume takes the owner of its mount point. peer/ is for a peer's, to issue a key into.
RUN groupadd --gid 10001 asbc && useradd --uid 10001 --gid asbc --home-dir /var/lib/asbc asbc \
    && install -d /etc/asbc \
    && install -d -o asbc -g asbc -m 700 \
        /var/lib/asbc /var/lib/asbc/archive /var/lib/asbc/keys /var/lib/asbc/peer
COPY --chown=10001 configs/secured-concentrator.toml /etc/asbc/concentrator.toml
ENV PATH=/opt/asbc/bin:/opt/asbc/venv/bin:$PATH \
    ASBC_CONFIG=/etc/asbc/concentrator.toml
USER 10001:10001
WORKDIR /var/lib/asbc
EXPOSE 7700 7701 7780
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["check-health"]
ENTRYPOINT ["asbc"]
CMD ["concentrator"]
COPY --from=build /opt/asbc /opt/asbc
