// The test server under Vitest.
import { startServer } from "@promised/client/testing";
import { afterAll, expect, test } from "vitest";

const server = await startServer();
afterAll(() => server.stop());

test("each client has a namespace of its own", async () => {
  await server.connect().resolve("a", 1, { create: true });
  await expect(server.connect().get("a")).rejects.toMatchObject({ code: "not-found" });
});
