import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { ReadableStream } from "node:stream/web";
import { ApiError } from "../../base/errors.js";
import { type Deployment, noSpec } from "../../control/deployments.js";
import { parseErasure } from "../../control/erasure/ledger.js";
import { instanceFor } from "../../http/admin/access.js";
import { anything, environmentName, flag, label, listOf, text } from "../../http/admin/fields.js";
import { type SiteRequest, siteOperation } from "../../http/admin/routes.js";
import { chunksOf } from "../../http/body.js";
import {
  type Backup,
  cameAlone,
  checkedBackup,
  createBackup,
  dataName,
  deleteBackup,
  fileOf,
  type ListedBackup,
  listBackups,
  uploadBackup,
} from "./catalogue.js";
import { type Destinations, destinationsOf, type NamedSite, siteIn } from "./destinations.js";
import type { Header } from "./format.js";
import { type Restored, requireEmpty, restoreBackup } from "./restore.js";

/** Room for a ledger of some 400,000 entries. */
const MAX_RESTORE_BODY_BYTES = 64 * 1024 * 1024;

const targetOf = ({ instance, environmentName }: SiteRequest): NamedSite => siteIn(instance, environmentName);

const destinationsFor = (request: SiteRequest): Promise<Destinations> =>
  destinationsOf(request.services, targetOf(request));

function note({ services, instance, environmentName, user }: SiteRequest, id: string, message: string): void {
  services.log.info(
    { instance_id: instance.id, environment: environmentName, user_id: user?.id, backup_id: id },
    message,
  );
}

/** Finds the environment on this server where a backup was taken. Only that instance's admins may read its ledger. */
async function takenAt({ services, user }: SiteRequest, header: Header): Promise<NamedSite[]> {
  const same = await services.instances.find(header.instance_id);
  if (same) return [siteIn(await instanceFor(services, user, same.id), header.environment)];
  // Ignore the named instance if it does not exist here, or if the user may not access it.
  const namesake = await instanceFor(services, user, header.instance).catch((error) => {
    if (!(error instanceof ApiError) || error.status >= 500) throw error;
  });
  return namesake ? [siteIn(namesake, header.environment)] : [];
}

export const backupRoutes = [
  siteOperation({
    method: "GET",
    path: "/backups",
    input: { offsite: flag.default(false) },
    async handle(request): Promise<ListedBackup[]> {
      const { folder, bucket } = await destinationsFor(request);
      if (!request.input.offsite) return listBackups(folder);
      if (bucket) return listBackups(bucket);
      throw new ApiError("invalid_request", "Offsite copies are off. Turn them on in the instance's backup_settings.");
    },
  }),
  siteOperation({
    method: "POST",
    path: "/backups",
    status: 201,
    input: { name: label.optional() },
    async handle(request): Promise<Backup> {
      const { services, input } = request;
      async function current(): Promise<Deployment> {
        const deployment = await services.registry.deployments.get(targetOf(request));
        if (!deployment) throw noSpec(request.environmentName);
        return deployment;
      }
      await current();
      const backup = await createBackup(services, await destinationsFor(request), current, input.name ?? null);
      note(request, backup.id, "Took a backup");
      return backup;
    },
  }),
  siteOperation({
    method: "POST",
    path: "/backups/upload",
    status: 201,
    body: "stream",
    async handle(request): Promise<Backup> {
      const backup = await uploadBackup(await destinationsFor(request), chunksOf(request.context));
      note(request, backup.id, "Received a backup");
      return backup;
    },
  }),
  siteOperation({
    method: "GET",
    path: "/backups/:id/download",
    async handle(request): Promise<Response> {
      const id = request.param("id");
      const file = await fileOf(await destinationsFor(request), id);
      const headers = {
        ...request.headers,
        "content-type": "application/gzip",
        "content-length": String((await stat(file)).size),
        "content-disposition": `attachment; filename="${dataName(id)}"`,
      };
      note(request, id, "Sent a backup");
      // The file is opened only when the body is read, so a HEAD request leaves no handle open.
      async function* chunks(): AsyncGenerator<Buffer, void> {
        yield* createReadStream(file);
      }
      return new Response(ReadableStream.from(chunks()) as BodyInit, { headers });
    },
  }),
  siteOperation({
    method: "POST",
    path: "/backups/:id/restore",
    input: {
      from_instance: text.optional(),
      from_environment: environmentName.optional(),
      erasures: listOf(anything, "ledger entries").optional(),
    },
    maxBytes: MAX_RESTORE_BODY_BYTES,
    async handle(request): Promise<Restored> {
      const { services, instance, user, param, input } = request;
      const target = targetOf(request);
      const erasures = input.erasures?.map(parseErasure);
      const source = siteIn(
        await instanceFor(services, user, input.from_instance ?? instance.id),
        input.from_environment ?? target.environment,
      );
      await requireEmpty(services, target);
      const destinations = await destinationsOf(services, source);
      const backup = await checkedBackup(destinations, param("id"));
      const isLoneFile = await cameAlone(destinations, param("id"));
      const origins = [source, ...(await takenAt(request, backup.contents.header))];
      const by = user?.email ?? "restore";
      const restored = await restoreBackup(services, { ...backup, target, origins, erasures, isLoneFile, by });
      note(request, restored.id, "Restored a backup");
      return restored;
    },
  }),
  siteOperation({
    method: "DELETE",
    path: "/backups/:id",
    async handle(request): Promise<object> {
      await deleteBackup(await destinationsFor(request), request.param("id"));
      note(request, request.param("id"), "Deleted a backup");
      return {};
    },
  }),
];
