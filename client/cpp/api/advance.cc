#include "client/cpp/api/advance.h"

#include <utility>

#include "proto/rules/duration.h"
#include "proto/rules/random_id.h"

namespace promised::remote {

void Advance(Connection& connection, std::variant<absl::Duration, absl::Time> goal,
             const AdvanceOptions& options, Callback<absl::Time> done) {
  v1::AdvanceRequest request;
  if (const auto* by = std::get_if<absl::Duration>(&goal)) {
    *request.mutable_by() = api::ToMessage(*by);
  } else {
    *request.mutable_to() = api::ToMessage(std::get<absl::Time>(goal));
  }
  request.set_key(options.key.empty() ? api::RandomId() : options.key);
  if (options.patience) *request.mutable_patience() = api::ToMessage(*options.patience);
  Callback<v1::AdvanceResponse> answered =
      [done = std::move(done)](const absl::StatusOr<v1::AdvanceResponse>& sent) mutable {
        if (!sent.ok()) return done(sent.status());
        done(api::FromMessage(sent->time()));
      };
  connection.session().AfterOperations(
      [&connection, request = std::move(request), answered = std::move(answered)]() mutable {
        connection.Read("Advance", std::move(request), RetryPolicy::kBounded, std::move(answered),
                        UnaryCaller::Length::kUnlimited);
      });
}

}  // namespace promised::remote
