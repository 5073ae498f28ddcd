ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS base
# Numba's cache is good for one CPU model only. "generic" is every CPU of the architecture.
ARG CPU=generic
ENV NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/opt/rope/kernels \
    PATH=/opt/rope/bin:${PATH}

FROM base AS build
ARG EXTRAS=redis
COPY . /src
# Only with this numba does the engine load its kernels from a read-only cache.
RUN python -m venv /opt/rope \
    && pip install --no-cache-dir --disable-pip-version-check "/src[${EXTRAS}]" "numba==0.68.*" \
    && pip uninstall --yes pip setuptools
RUN python -c "import rope_engine; rope_engine.warm_up()" \
    && chmod -R a+rX /opt/rope/kernels

FROM base
LABEL org.opencontainers.image.title="ROPE" \
      org.opencontainers.image.description="Live phase of any repeating signal" \
      org.opencontainers.image.licenses="MIT"
# Group 0 may write too, for platforms that run containers under a user id of their own.
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin rope \
    && install -d -o rope -g 0 -m 0770 /data
COPY --from=build /opt/rope /opt/rope
ENV ROPE_HOST=0.0.0.0 \
    ROPE_PORT=8000 \
    ROPE_DATA_DIR=/data \
    PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
# Not /readyz: that fails while Redis is unreachable, and a restart would then cut live streams.
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-m", "service.healthcheck"]
ENTRYPOINT ["rope"]
CMD ["serve"]
