#pragma once

#include <memory>

#include "proto/operations/operations.h"
#include "server/service/service.h"
#include "server/store/memory_store.h"
#include "tests/fuzz/targets.h"
#include "tests/server/manual_scheduler.h"

namespace promised::test {

// A service in memory and on one thread, with a secret that lies outside the scope of Confined().
struct SmallServer {
  static api::Token Confined() {
    return {"t", api::HashOfSecret("t"), {api::Right::kAdmin}, {"default"}, {"a"}, {"q"}};
  }

  SmallServer() {
    context.public_url = "http://localhost";
    Invariant(service.Start().ok(), "an empty store opens");
    for (const char* json : {R"({"op":"resolve","id":"s","value":"classified","create":true})",
                             R"({"op":"then","id":"t","source":"s","queue":"r"})",
                             R"({"op":"all","id":"u","inputs":["s","a"],"create":true})"}) {
      service.Run(server::Grant::Everything(), api::ParseOperation(json).value(),
                  [](const auto&) {});
    }
    scheduler.RunUntilIdle();
  }

  ~SmallServer() {
    service.Stop();
    scheduler.RunUntilIdle();
    scheduler.Clear();
  }

  // The fuzzer learns the words that we compare with, so a caller may be sent one that it gave.
  static void CheckNoLeak(const std::string& sent, const std::string& received) {
    Invariant(
        received.find("classified") == std::string::npos || sent.find("assif") != std::string::npos,
        "nothing outside the scope is sent");
  }

  ManualScheduler scheduler;
  const std::unique_ptr<server::Store> store =
      server::MakeMemoryStore([this] { return scheduler.Now(); });
  server::Metrics metrics;
  server::Context context{
      *store, scheduler, scheduler, {.retention = std::chrono::hours(1)}, metrics};
  server::Service service{context};
};

}  // namespace promised::test
