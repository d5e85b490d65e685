# Builds j17, compiles one spec with it, and serves the result.
#   docker build --build-arg SPEC=path/to/spec.json -t my-backend .

# Any image with Node 22.14 or later, npm and a user called node.
ARG BASE=docker.io/library/node:22-bookworm-slim

FROM $BASE AS build
WORKDIR /app
COPY . .
ARG SPEC=examples/shop/spec.json
RUN npm ci --ignore-scripts \
  && npm run build \
  && node dist/cli/j17.js spec compile "$SPEC" --out /compiled \
  && npm prune --omit=dev --ignore-scripts

FROM $BASE
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/compiler/support compiler/support
COPY --from=build /compiled /compiled
# Without J17_POSTGRES or J17_REDIS, the data is in SQLite, in this folder.
RUN install -d -o node -g node .j17
VOLUME /app/.j17
USER node
ENV J17_HOST=0.0.0.0
EXPOSE 1717
HEALTHCHECK --interval=5s CMD ["node", "-e", "fetch('http://127.0.0.1:1717/_health').then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["node", "dist/cli/j17.js"]
CMD ["serve", "/compiled"]
