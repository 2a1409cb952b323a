# docs/docker.md says how to run this image.

# The full image has a compiler, so the optional bcrypto is built. QUIC needs glibc, which rules out Alpine.
FROM node:24-bookworm AS build
WORKDIR /app
COPY . .
RUN npm ci \
  && npm prune --omit=dev --ignore-scripts \
  && find node_modules -path '*/prebuilds/*' -prune ! -name "linux-$(node -p process.arch)" -exec rm -r {} +

FROM node:24-bookworm-slim
COPY --from=build /app/package.json /app/LICENSE /app/
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
RUN ln -s /app/dist/src/cli/main.js /usr/local/bin/aether \
  && install -d -o node -g node -m 700 /data
ENV AETHER_HOST=0.0.0.0 AETHER_DATA=/data
USER node
WORKDIR /data
VOLUME /data
EXPOSE 7447/tcp 4433/udp
HEALTHCHECK --start-period=60s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.AETHER_PORT ?? 7447}/healthz`).then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["aether"]
CMD ["serve"]
