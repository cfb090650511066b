# From the root of the repository: docker build -f docker/Dockerfile -t promised .
# BASE must be Debian 12.
ARG BASE=debian:12-slim

FROM ${BASE} AS build
COPY . /source
RUN /source/dev package debian

FROM ${BASE}
COPY --from=build /source/build/packages/promised_*.deb /tmp/
# The user comes first, so that its number stays the same from one image to the next.
RUN groupadd --gid 7411 promised \
 && useradd --uid 7411 --gid 7411 --home-dir /var/lib/promised --shell /usr/sbin/nologin promised \
 && apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
      /tmp/promised_*.deb ca-certificates curl \
 && rm -rf /tmp/promised_*.deb /var/lib/apt/lists/* /var/cache/apt/archives/*.deb
COPY docker/health_check.sh /usr/local/bin/promised-health-check

# On these addresses the server needs TLS and authentication, or PROMISED_INSECURE=true.
ENV PROMISED_LISTEN=0.0.0.0:7411 PROMISED_HTTP=0.0.0.0:7412
EXPOSE 7411 7412
USER 7411:7411
WORKDIR /var/lib/promised
VOLUME /var/lib/promised
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["promised-health-check"]
ENTRYPOINT ["promised"]
