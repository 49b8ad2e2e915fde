# docker build -f docker/kubernetes.Dockerfile -t IMAGE .
# Spark's own images have Python 3.10, which is too old. This one takes only their scripts; its one Spark is pyspark's.
ARG SPARK_VERSION=4.3.0
ARG BASE=debian:bookworm-slim
FROM spark:${SPARK_VERSION} AS official

FROM ${BASE}
ARG SPARK_VERSION

# The entry point runs Spark under tini, and uses libnss-wrapper if the pod's user id has no name.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        ca-certificates libnss-wrapper openjdk-17-jre-headless procps python3 python3-venv tini \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 185 --home-dir /opt/spark/work-dir spark \
    && install --directory --owner spark --group root --mode 775 /opt/spark/work-dir

COPY . /usr/src/sparkalign
RUN python3 -m venv /opt/sparkalign \
    && /opt/sparkalign/bin/pip install --no-cache-dir /usr/src/sparkalign "pyspark==${SPARK_VERSION}" \
    && ln --symbolic /opt/sparkalign/lib/python3*/site-packages/pyspark /opt/sparkalign/spark
COPY --from=official /opt/entrypoint.sh /opt/decom.sh /opt/

ENV LANG=C.UTF-8 \
    PATH=/opt/sparkalign/bin:${PATH} \
    PYSPARK_PYTHON=/opt/sparkalign/bin/python \
    SPARK_HOME=/opt/sparkalign/spark
USER 185
WORKDIR /opt/spark/work-dir
ENTRYPOINT ["/opt/entrypoint.sh"]
