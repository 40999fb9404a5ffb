import { Readable } from "node:stream";
import type { FastifyInstance, FastifyReply } from "fastify";
import type { ZodTypeProvider } from "fastify-type-provider-zod";
import { z } from "zod";
import { KeepsweepError, messageOf } from "../format/error.js";
import { HOLD_KINDS } from "../format/pass.js";
import { checkHexPrefix } from "../format/replica-records.js";
import type { Logger } from "./log.js";

/** Routes whose zod schemas give validation, types and the OpenAPI description. */
export type Api = ReturnType<typeof withSchemas>;

export function withSchemas(app: FastifyInstance) {
  app.setValidatorCompiler(({ schema }) => (input) => {
    try {
      return { value: validated(schema as z.ZodType, input ?? {}) };
    } catch (error) {
      return { error: error as Error };
    }
  });
  return app.withTypeProvider<ZodTypeProvider>();
}

export function validated<S extends z.ZodType>(schema: S, input: unknown): z.output<S> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const where = issue?.path.length ? `${issue.path.join(".").slice(0, 200)}: ` : "";
  throw new KeepsweepError("invalid", `${where}${issue?.message.slice(0, 500)}`);
}

/** Text that one of our parsers turns into a value. */
export function parsedText<T>(parse: (text: string) => T) {
  return z.string().transform((text, context) => {
    try {
      return parse(text);
    } catch (error) {
      context.addIssue(messageOf(error));
      return z.NEVER;
    }
  });
}

export const markSchema = z.object({ sequence: z.int().min(0), nonce: z.string().min(1).max(64) });
export const holdKindsSchema = z.array(z.enum(HOLD_KINDS)).max(HOLD_KINDS.length);
export const passRequestSchema = z.strictObject({
  dry_run: z.boolean().optional(),
  accept: holdKindsSchema.optional(),
  prefix: parsedText(checkHexPrefix).optional(),
});

/** A failure before the first chunk is an ordinary error reply. A later one breaks the connection, and is logged. */
export async function sendChunks(
  reply: FastifyReply,
  chunks: AsyncGenerator<Buffer>,
  log?: Logger,
  taken?: Buffer,
): Promise<FastifyReply> {
  const first = taken ? { done: false, value: taken } : await chunks.next();
  const body = new Readable({
    read() {
      chunks.next().then(
        ({ done, value }) => this.push(done ? null : value),
        (error) => {
          log?.error({ request: reply.request.id, error: messageOf(error) }, "reply broke off");
          this.destroy(error);
        },
      );
    },
    destroy(error, done) {
      const finish = () => done(error);
      chunks.return(undefined).then(finish, finish);
    },
  });
  body.push(first.done ? null : first.value);
  if (reply.raw.destroyed) body.destroy();
  return reply.send(body);
}
