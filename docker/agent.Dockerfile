# The agent. Build it at the top of the repository:
#   docker build -f docker/agent.Dockerfile -t sixrail .
ARG GO_BASE=golang:1.26-bookworm
ARG BASE=debian:12-slim

FROM ${GO_BASE} AS build
WORKDIR /src
COPY go.mod go.sum Makefile ./
COPY agent agent
COPY configs configs
COPY proto proto
COPY vpp-plugin vpp-plugin
RUN make agent && strip build/sixrail

FROM ${BASE}
COPY --from=build /src/build/sixrail /usr/bin/sixrail
# VPP's image gives its sockets to this group.
RUN install -d -o 9191 -g 9191 -m 700 /var/lib/sixrail
USER 9191:9191
VOLUME /var/lib/sixrail
ENTRYPOINT ["sixrail"]
CMD ["agent", "--data-dir", "/var/lib/sixrail"]
