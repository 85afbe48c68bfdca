# pluginart serve and one plugin. Build both into bin/ first; see docs/kubernetes.md.
FROM scratch
WORKDIR /app
COPY bin bin
COPY pluginart.toml ./
USER 65532:65532
ENTRYPOINT ["/app/bin/pluginart"]
