# Both commands, routerd and routerctl. From the root of a clone:
#   docker build -f deploy/Dockerfile -t localhost/routerd .
FROM python:3.12-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY routerd routerd
COPY controller controller
RUN python -m venv /opt/routerd && /opt/routerd/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/routerd /opt/routerd
RUN useradd --uid 10001 --user-group --home-dir /data routerd \
    && install -d -o routerd -g routerd -m 700 /data/state
ENV PATH=/opt/routerd/bin:$PATH
USER 10001:10001
EXPOSE 7400/udp 7400/tcp 7401/tcp
CMD ["routerd", "--state-dir", "/data/state"]
