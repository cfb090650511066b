#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/commit/commit_loop.h"
#include "server/commit/context.h"
#include "server/service/reply.h"

namespace promised::server {

// Takes a share of --max-queued-bytes for a request, or returns an empty share if there is no room.
// `backlog` is the number of bytes that the request's namespace has queued already.
Quota::Share AdmitToQueue(Context& context, std::size_t bytes, std::size_t backlog, bool settles);
absl::Status QueueIsFull(const Context& context);

// Gathers the operations of one request into one job. Each is validated,
// authorized and admitted alone, and each gets an answer, in order.
class Operations {
 public:
  // `field` is the namespace of the request around the operations.
  Operations(Context& context, const Grant& grant, CommitLoop& loop, std::string_view field)
      : context_(context), grant_(grant), loop_(loop), field_(field) {}

  void Reserve(std::size_t count) { job_.commands.reserve(count); }
  void Add(v1::Operation& operation);
  // Adds the first check of a wait or a lease. Those count against --max-waits, and not against the
  // queue.
  void AddCheck(engine::Command check) { job_.commands.push_back(std::move(check)); }
  void AddRefusal(absl::Status why);

  [[nodiscard]] std::size_t bytes() const { return job_.bytes; }
  // Whether the job takes several commits, so that its earlier answers are old when it completes.
  [[nodiscard]] bool is_split() const {
    return std::ranges::any_of(job_.commands, engine::IsDeletion);
  }

  // `done` runs as Job::done does; with no `chain` and nothing but refusals, it
  // runs at once instead.
  void Submit(JobChain chain, Reply<std::span<engine::Answer>> done) &&;

 private:
  Context& context_;
  const Grant& grant_;
  CommitLoop& loop_;
  const std::string field_;
  Job job_;
  Quota::Share queued_;
  Quota::Share spare_;
  absl::Status full_;  // Made once, so that refusing stays cheaper than serving.
  // Each refusal has its index among the answers.
  std::vector<std::pair<std::size_t, absl::Status>> refusals_;
};

}  // namespace promised::server
