# The build context is the repository's root. No container engine has built this yet.
FROM node:22-bookworm-slim AS build
WORKDIR /opt/keepsweep
COPY package.json package-lock.json .npmrc ./
# The prepare script builds, and the source is not here yet.
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:22-bookworm-slim
WORKDIR /opt/keepsweep
COPY --from=build /opt/keepsweep/package.json ./
COPY --from=build /opt/keepsweep/node_modules node_modules
COPY --from=build /opt/keepsweep/dist dist
# A new named volume takes its owner from the folder that it is mounted on.
RUN install -d -o node -g node /var/lib/keepsweep /srv/keep
# The image's `node` user, by number so that an orchestrator can tell that it is not root.
USER 1000:1000
ENTRYPOINT ["node", "/opt/keepsweep/dist/cmd/main.js"]
CMD ["--help"]
