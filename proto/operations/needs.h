#pragma once

#include <string_view>

#include "promised/v1/promised.pb.h"
#include "proto/rules/token.h"

namespace promised::api {

// An operation tells this what it needs from its caller: each id and queue that it touches, and the
// right that it needs there. The server refuses an operation that states no need at all.
class Needs {
 public:
  virtual ~Needs() = default;

  virtual void Id(Right right, std::string_view id) = 0;
  virtual void Queue(Right right, std::string_view queue) = 0;
  // The operation acts on the task of the step `id`, under a lease token. That needs the right
  // `work` on the task's queue, which only the engine knows. Grant::Confine passes the caller's
  // queues to any command that has a field named `token`, so the command must use that name.
  virtual void Task(std::string_view id) = 0;

  // The operation is made under a lease of `step`, and touches `id`. The lease lends its worker the
  // ids that start with the step's and a slash. Any other needs `right` as usual. State Task too.
  virtual void UnderLease(std::string_view step, Right right, std::string_view id) = 0;

  // The operation acts on what a selector picks. A prefix may be wider than the caller's scope,
  // since Grant::Confine narrows any command that has a field named `selector`.
  virtual void Selected(Right right, const v1::Selector& selector) = 0;

  // The operation acts on every id and every queue of its namespace.
  virtual void WholeNamespace(Right right) = 0;

  // The operation links a promise to `id`. An outcome flows along a link, so this is a way to read.
  void Link(std::string_view id, bool create_missing) {
    Id(Right::kRead, id);
    if (create_missing) Id(Right::kCreate, id);
  }
};

}  // namespace promised::api
