# FD.io's VPP with the plugin. Build it at the top of the repository:
#   docker build -f docker/vpp.Dockerfile -t sixrail-vpp .
#
# The base is a Debian or an Ubuntu for which FD.io has packages. If it has VPP
# already, or the tools that build a plugin, those are used.
ARG BASE=debian:12-slim

FROM ${BASE} AS vpp
ARG FDIO=https://packagecloud.io/fdio/2606
ARG DEBIAN_FRONTEND=noninteractive
RUN command -v vpp || { \
      apt-get update && apt-get install -y --no-install-recommends ca-certificates curl && \
      curl -fsSL -o /etc/apt/keyrings/fdio.asc "$FDIO/gpgkey" && . /etc/os-release && \
      echo "deb [signed-by=/etc/apt/keyrings/fdio.asc] $FDIO/$ID $VERSION_CODENAME main" >/etc/apt/sources.list.d/fdio.list && \
      apt-get update && \
      VPP_INSTALL_SKIP_SYSCTL=1 apt-get install -y --no-install-recommends vpp vpp-plugin-core vpp-plugin-dpdk && \
      rm -rf /var/lib/apt/lists/*; }

FROM vpp AS build
ARG DEBIAN_FRONTEND=noninteractive
RUN command -v vppapigen && command -v cmake || { \
      apt-get update && apt-get install -y --no-install-recommends vpp-dev cmake make gcc libc6-dev python3-ply; }
WORKDIR /src
COPY Makefile ./
COPY agent/internal/version agent/internal/version
COPY vpp-plugin vpp-plugin
RUN make plugin && strip --strip-debug build/vpp_plugins/sixrail_plugin.so

FROM vpp
COPY --from=build /src/build/vpp_plugins/sixrail_plugin.so /usr/lib/sixrail/vpp_plugins/
# The sockets go to the agent's group, which VPP wants to find by its number.
RUN groupadd --gid 9191 sixrail
COPY docker/startup.conf /etc/vpp/startup.conf
CMD ["vpp", "-c", "/etc/vpp/startup.conf"]
