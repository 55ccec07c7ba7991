# From the top of the checkout: docker build -f deploy/Dockerfile -t carpark-csms .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY csms csms
COPY mechanisms mechanisms
COPY simulators simulators
RUN python -m venv /opt/csms && /opt/csms/bin/pip install --no-cache-dir ".[postgresql]"

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/csms csms
COPY --from=build /opt/csms /opt/csms
ENV PATH=/opt/csms/bin:$PATH
USER 10001:10001
# Mount site.toml here, with host = "0.0.0.0". SQLite's files go beside it.
WORKDIR /var/lib/csms
VOLUME /var/lib/csms
EXPOSE 8000 9000
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000, timeout=5); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["csms"]
CMD ["serve", "--log-json"]
