/** A signed-in admin's requests to a server. */
import { request as http, type IncomingMessage } from "node:http";
import { request as https } from "node:https";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { Failure } from "../failure.js";
import { printable } from "../terminal.js";
import type { ServerFlags } from "./flags.js";

export interface Refused {
  readonly ok: false;
  readonly error: string;
  readonly code: string;
  readonly error_id?: string;
  readonly event_index?: number;
  readonly details?: Record<string, unknown>;
}

/** The server's answer, or one in its form when there was none. */
export class Refusal extends Failure {
  readonly answer: Refused;

  constructor(answer: Refused) {
    super(printable(answer.error) + (answer.error_id ? ` (error_id ${printable(answer.error_id)})` : ""));
    this.answer = answer;
  }
}

export const unanswered = (error: string): Refusal => new Refusal({ ok: false, code: "no_answer", error });

export class Session {
  readonly #url: string;
  #token = "";

  private constructor(url: string) {
    this.#url = url.replace(/\/+$/, "");
  }

  static async open(url: string): Promise<Session> {
    if (!/^https?:\/\/[^@]+$/.test(url) || !URL.canParse(url))
      throw new Failure(
        "--url or J17_URL must be an address that starts with http:// or https://, with no password.",
        2,
      );
    const { J17_TOKEN: token, J17_ADMIN_EMAIL: email, J17_ADMIN_PASSWORD: password } = process.env;
    if (!token && !(email && password))
      throw new Failure("To sign in, set J17_TOKEN, or J17_ADMIN_EMAIL and J17_ADMIN_PASSWORD.", 2);
    if (token && !/^[\w.-]+$/.test(token.trim())) throw new Failure("J17_TOKEN is no token from POST /api/login.", 2);
    const session = new Session(url);
    session.#token =
      token?.trim() || (await session.call<{ token: string }>("POST", "/api/login", { email, password })).token;
    return session;
  }

  /** A body that is text or a form is sent as it is. */
  async call<Answer>(method: string, path: string, body?: object | string): Promise<Answer> {
    const response = await this.send(method, path, body);
    return (await this.#answerOf(response)) as Answer;
  }

  /** A POST that may take hours, or send more than fits in memory. `fetch` would give up after five minutes. */
  async longCall<Answer>(path: string, body: object | Readable): Promise<Answer> {
    const type = body instanceof Readable ? "application/octet-stream" : "application/json";
    const options = {
      method: "POST",
      agent: false,
      headers: { authorization: `Bearer ${this.#token}`, "content-type": type },
    };
    const request = (this.#url.startsWith("https:") ? https : http)(this.#url + path, options);
    try {
      const message = await new Promise<IncomingMessage>((resolve, reject) => {
        request.on("response", resolve).on("error", reject);
        if (body instanceof Readable) body.on("error", reject).pipe(request);
        else request.end(JSON.stringify(body));
      });
      const response = new Response((await text(message)) || null, { status: message.statusCode ?? 502 });
      const answer = await this.#answerOf(response);
      if (!response.ok) throw new Refusal(answer as Refused);
      return answer as Answer;
    } catch (error) {
      if (error instanceof Refusal) throw error;
      const { code, message } = error as NodeJS.ErrnoException;
      throw unanswered(`No answer from ${this.#url}: ${code ?? message}.`);
    } finally {
      request.destroy();
    }
  }

  /** Gives only a response that is a success. */
  async send(method: string, path: string, body?: object | string): Promise<Response> {
    const isForm = body instanceof FormData;
    const response = await fetch(this.#url + path, {
      method,
      // Following one would hand the password to another host.
      redirect: "manual",
      headers: {
        authorization: `Bearer ${this.#token}`,
        ...(body && !isForm && { "content-type": "application/json" }),
      },
      body: isForm || typeof body !== "object" ? (body ?? null) : JSON.stringify(body),
    }).catch((error) => {
      throw unanswered(`No answer from ${this.#url}: ${error.cause?.code ?? error.cause?.message ?? error.message}.`);
    });
    if (response.ok) return response;
    throw new Refusal((await this.#answerOf(response)) as Refused);
  }

  async #answerOf(response: Response): Promise<unknown> {
    const answer = (await response.json().catch(() => undefined)) as Partial<Refused> | undefined;
    if (answer?.ok === response.ok) return answer;
    throw unanswered(`${this.#url} answered ${response.status}, and not as a j17 server does.`);
  }
}

/** Signs in, acts, and shows the result. With `--json`, a refusal too is one line on stdout. */
export async function remotely<Answer>(
  { url, json }: ServerFlags,
  act: (session: Session) => Promise<Answer>,
  describe: (answer: Answer) => string,
): Promise<void> {
  try {
    const answer = await act(await Session.open(url));
    console.log(json ? JSON.stringify(answer) : describe(answer));
  } catch (error) {
    if (!json || !(error instanceof Refusal)) throw error;
    console.log(JSON.stringify(error.answer));
    process.exitCode = 1;
  }
}
