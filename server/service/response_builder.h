#pragma once

// Fills one response with promises, and keeps it under the size that a stock
// gRPC client accepts. Whether something fits is known before it is read.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "core/engine/command.h"
#include "promised/v1/promised.pb.h"
#include "proto/rules/limits.h"
#include "server/commit/context.h"
#include "server/service/reply.h"
#include "server/service/value_reader.h"

namespace promised::server {

class ResponseBuilder {
 public:
  // A larger value is always sent as a reference, so any one promise fits in an empty response.
  static constexpr std::size_t kMaxInlineBytes = 3 * api::kMiB;

  // Values above `max_inline` go by reference. `reserved` bytes are kept free.
  explicit ResponseBuilder(std::size_t max_inline = kMaxInlineBytes, std::size_t reserved = 0)
      : max_inline_(max_inline), room_(kBytes - reserved) {}

  // Returns whether Add would include the promise with its value, or with a reference to a value
  // that is too large for any response.
  [[nodiscard]] bool Fits(const Record& record) const;
  [[nodiscard]] bool Fits(const engine::Answer& answer) const;
  [[nodiscard]] bool FitsItem(const engine::Settlement& item) const;
  [[nodiscard]] bool FitsWithoutValue(const Record& record) const;

  // These need at least FitsWithoutValue(). A value that does not fit becomes a
  // reference. `out` must stay where it is until Finish().
  void Add(const Record& record, v1::Promise& out, std::optional<std::uint32_t> settled = {});
  void Add(const engine::Answer& answer, v1::Answer& out);
  void Add(const Record& item, v1::Item& out);
  // Needs Fits() of the answer that has the task.
  void Add(const engine::Task& task, v1::Task& out);
  void AddItem(const engine::Settlement& item, bool as_outcome, v1::Value& out);

  // These need Fits(). If the promise is plain, they append it to the encoding of a SessionResponse
  // or a WatchResponse, and return true. Of an answer with no promise, only the result is encoded.
  [[nodiscard]] bool EncodeReply(std::uint64_t number, const engine::Answer& answer,
                                 std::string& out);
  [[nodiscard]] bool EncodeSettlement(const Record& record, std::string& out);

  // Takes room for something else, if there is that much.
  [[nodiscard]] bool Take(std::size_t bytes);
  // Frees some of what was reserved.
  void Give(std::size_t bytes) { room_ += bytes; }

  [[nodiscard]] bool needs_store() const { return values_.needs_store() || page_; }
  absl::Status Finish(StoreSnapshot& snapshot);

  // Reads the missing values from the namespace `name` on a reader thread, or calls `done` at once
  // if none is missing. So a commit loop may call it.
  void Finish(Context& context, const std::string& name,
              absl::AnyInvocable<void(absl::Status)> done) &&;

 private:
  // The rest of the 4 MiB is for the fields around the promises.
  static constexpr std::size_t kBytes = api::kMaxResponseBytes - 16 * std::size_t{1024};

  [[nodiscard]] std::size_t InlineBytes(const engine::Settlement* settlement) const;
  [[nodiscard]] bool TakeIfPlain(const Record& record);
  void AddValue(const engine::Settlement& settlement, v1::Value& out);
  // For the value that a step was submitted with: see ValueReader::AddSubmitted.
  void AddSubmitted(const Record& step, v1::Value& out, bool required);
  // Leaves the rest of the response to a page that is still to be read from the store.
  void AddPage(v1::Answer& answer, absl::AnyInvocable<absl::Status(StoreSnapshot&)> read);
  void AddJournal(const engine::Shared<engine::JournalView>& view, v1::Answer& answer);

  std::size_t max_inline_;
  std::size_t room_;
  ValueReader values_;
  absl::AnyInvocable<absl::Status(StoreSnapshot&)> page_;
  v1::Answer* page_out_ = nullptr;
};

// Replies with `response` once `builder`, which points into it, has finished.
template <typename Response, typename Result>
void ReplyWhenBuilt(Context& context, const std::string& name, ResponseBuilder builder,
                    std::unique_ptr<Response> response, Reply<Result> reply) {
  std::move(builder).Finish(
      context, name,
      [response = std::move(response), reply = std::move(reply)](absl::Status status) mutable {
        if (!status.ok()) return reply(std::move(status));
        reply(Result(std::move(*response)));
      });
}

}  // namespace promised::server
