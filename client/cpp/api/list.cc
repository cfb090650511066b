#include "client/cpp/api/list.h"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/conversions.h"
#include "proto/rules/duration.h"

namespace promised::remote {
namespace {

static_assert(static_cast<int>(ListOrder::kOldest) == v1::Sort_MAX);

v1::ListRequest ListMessage(const ListOptions& options) {
  v1::ListRequest request;
  request.set_prefix(options.prefix);
  if (options.state) request.set_state(ToMessage(*options.state));
  request.mutable_tags()->insert(options.tags.begin(), options.tags.end());
  if (options.cause) request.set_cause(static_cast<v1::Cause>(*options.cause));
  if (options.kind) request.set_kind(static_cast<v1::Kind>(*options.kind));
  if (options.stage) request.set_stage(static_cast<v1::Stage>(*options.stage));
  request.set_queue(options.queue);
  request.set_parent(options.parent);
  request.set_schedule(options.schedule);
  if (options.since) *request.mutable_since() = api::ToMessage(*options.since);
  if (options.until) *request.mutable_until() = api::ToMessage(*options.until);
  request.set_sort(static_cast<v1::Sort>(options.sort));
  request.set_page_size(std::min<std::uint64_t>(options.limit, UINT32_MAX));
  return request;
}

}  // namespace

void ReadListPage(Connection& connection, const ListOptions& options, std::string page_token,
                  Callback<ListPage> done) {
  if (options.cause == Cause::kNone) {
    return done(absl::InvalidArgumentError("no rejection has Cause::kNone; select by state"));
  }
  v1::ListRequest request = ListMessage(options);
  request.set_page_token(std::move(page_token));
  connection.Read<v1::ListResponse>(
      "List", std::move(request), RetryPolicy::kBounded,
      [codec = connection.options().codec,
       done = std::move(done)](absl::StatusOr<v1::ListResponse> sent) mutable {
        if (!sent.ok()) return done(sent.status());
        ListPage page{.next_page_token = sent->next_page_token(), .revision = sent->revision()};
        for (v1::Promise& promise : *sent->mutable_promises()) {
          page.promises.push_back(DecodedLazily(codec, Access::MakeSnapshot(std::move(promise))));
        }
        done(std::move(page));
      });
}

}  // namespace promised::remote
