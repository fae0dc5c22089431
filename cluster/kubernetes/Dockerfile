# One image for the scheduler, the workers and the client, so that all run the same code.
# Build it from the project's root:
#
#     docker build -f cluster/kubernetes/Dockerfile -t registry.example.com/lhdist:0.4.0 .

FROM python:3.11-slim

COPY pyproject.toml README.md /src/
COPY lhdist /src/lhdist
COPY jobs /src/jobs
RUN pip install --no-cache-dir "/src[s3]" && rm -r /src

RUN useradd --create-home --uid 1000 lhdist
USER 1000
WORKDIR /home/lhdist
COPY jobs jobs
