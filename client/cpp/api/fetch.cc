#include "client/cpp/api/fetch.h"

#include <algorithm>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/document.h"
#include "proto/rules/content.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

// Visits the values in `root` that are neither lists nor outcomes, without following references.
void VisitLeaves(const v1::Value& root, absl::FunctionRef<void(const v1::Value&)> visit) {
  if (!root.has_list() && !root.has_outcome()) return visit(root);
  std::vector<const v1::Value*> rest = {&root};
  while (!rest.empty()) {
    const v1::Value& value = *rest.back();
    rest.pop_back();
    if (value.has_list()) {
      for (const v1::Value& item : value.list().items()) rest.push_back(&item);
    } else if (value.has_outcome()) {
      rest.push_back(&value.outcome().value());
      rest.push_back(&value.outcome().reason());
    } else {
      visit(value);
    }
  }
}

const v1::Value& ValueOrReason(const v1::Promise& promise) {
  return promise.has_reason() ? promise.reason() : promise.value();
}

const v1::Value& InputIn(const v1::Promise& promise) {
  return (promise.has_schedule() ? promise.schedule().submit() : promise.step()).input();
}

// The size of the whole result, or nothing if it has no references.
std::optional<std::uint64_t> ExpandedBytes(const Snapshot& promise) {
  if (Access::DocumentOf(promise).is_known_whole()) return std::nullopt;
  constexpr std::uint64_t kCeiling = std::uint64_t{1} << 62;
  std::uint64_t bytes = 0;
  bool has_references = false;
  const auto count = [&](const v1::Value& leaf) {
    has_references = has_references || leaf.has_reference();
    bytes += std::min(leaf.reference().size(), kCeiling);
    bytes += api::ContentOf(leaf).value_or(api::ContentView()).data.size();
    bytes = std::min(bytes, kCeiling);
  };
  const v1::Promise& sent = Access::DocumentOf(promise).promise();
  VisitLeaves(ValueOrReason(sent), count);
  if (InputIn(sent).has_reference()) count(InputIn(sent));
  return has_references ? std::optional(bytes) : std::nullopt;
}

// Reads each revision that a promise refers to once, a few at a time. It runs on the transport's
// thread, and is owned by its outstanding reads.
class Fetcher : public std::enable_shared_from_this<Fetcher> {
 public:
  Fetcher(Connection& connection, const v1::Promise& promise, RetryPolicy policy,
          Callback<Snapshot> done)
      : connection_(connection), policy_(policy), done_(std::move(done)) {
    document_->MakePromise() = promise;
    NoteReferences(ValueOrReason(promise));
    NoteReferences(InputIn(promise));
  }

  void Advance() {
    constexpr int kMaxReading = 8;
    if (reading_ == 0 && wanted_.empty()) {
      return std::exchange(done_, nullptr)(Access::MakeSnapshot(std::move(document_)));
    }
    while (done_ && reading_ < kMaxReading && !wanted_.empty()) {
      const v1::Reference reference = std::move(wanted_.back());
      wanted_.pop_back();
      ++reading_;
      ReadPage(reference, "");
    }
  }

 private:
  void NoteReferences(const v1::Value& value) {
    VisitLeaves(value, [&](const v1::Value& leaf) {
      const std::uint64_t revision = leaf.reference().revision();
      if (leaf.has_reference() && document_->fetched.try_emplace(revision).second) {
        wanted_.push_back(leaf.reference());
      }
    });
  }

  void ReadPage(const v1::Reference& reference, const std::string& token) {
    v1::ReadValueRequest request;
    request.set_revision(reference.revision());
    request.set_proof(reference.proof());
    request.set_page_token(token);
    request.set_in_parts(true);
    connection_.Read<v1::ReadValueResponse>(
        "ReadValue", std::move(request), policy_,
        [self = shared_from_this(), reference](absl::StatusOr<v1::ReadValueResponse> page) {
          if (!self->done_) return;
          if (!page.ok()) return std::exchange(self->done_, nullptr)(page.status());
          self->OnPage(reference, *page);
        });
  }

  void OnPage(const v1::Reference& reference, v1::ReadValueResponse& page) {
    NoteReferences(page.value());
    v1::Value& whole = document_->fetched[reference.revision()];
    if (whole.has_list()) {
      for (v1::Value& item : *page.mutable_value()->mutable_list()->mutable_items()) {
        *whole.mutable_list()->add_items() = std::move(item);
      }
    } else if (whole.has_text()) {
      whole.mutable_text()->append(page.value().text());
    } else if (whole.has_json()) {
      whole.mutable_json()->append(page.value().json());
    } else if (whole.has_blob()) {
      whole.mutable_blob()->mutable_data()->append(page.value().blob().data());
    } else {
      whole = std::move(*page.mutable_value());
    }
    if (page.next_page_token().empty()) {
      --reading_;
    } else {
      ReadPage(reference, page.next_page_token());
    }
    Advance();
  }

  Connection& connection_;
  const RetryPolicy policy_;
  Callback<Snapshot> done_;  // Null once called.
  std::shared_ptr<Document> document_ = std::make_shared<Document>();
  std::vector<v1::Reference> wanted_;
  int reading_ = 0;
};

}  // namespace

bool IsWhole(const Snapshot& promise) { return !ExpandedBytes(promise); }

bool CanFetch(const Snapshot& promise, const ClientOptions& options) {
  const std::optional<std::uint64_t> bytes = ExpandedBytes(promise);
  return bytes && *bytes <= options.max_result_bytes;
}

void Fetch(Connection& connection, const Snapshot& promise, RetryPolicy policy,
           Callback<Snapshot> done) {
  const std::optional<std::uint64_t> bytes = ExpandedBytes(promise);
  if (!bytes) return done(promise);
  if (const std::size_t limit = connection.options().max_result_bytes; *bytes > limit) {
    return done(absl::ResourceExhaustedError(absl::StrCat(
        "the result of ", api::Quote(promise.id()), " is ", *bytes, " bytes long; the limit is ",
        limit, ". Read its inputs one by one, or raise the client's max-result-bytes")));
  }
  connection.transport().Post(
      [fetcher = std::make_shared<Fetcher>(connection, Access::DocumentOf(promise).promise(),
                                           policy, std::move(done))] { fetcher->Advance(); });
}

}  // namespace promised::remote
