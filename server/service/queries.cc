#include "server/service/queries.h"

#include <algorithm>
#include <iterator>
#include <string>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/content.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"
#include "server/commit/selection.h"
#include "server/runtime/signature.h"
#include "server/service/response_builder.h"

namespace promised::server {
namespace {

constexpr std::size_t kMaxListPage = 1'000;
// A list that selects little gives a short page after looking at this many.
constexpr std::size_t kMaxListScan = 20'000;
constexpr std::size_t kItemsPerRead = 2'000;
// A bound on the encoding of an id in a list, besides its bytes.
constexpr std::size_t kInputOverhead = 3;

// Where the next page starts. Each call gives the two parts its own meaning.
struct PageToken {
  std::uint64_t number = 0;
  std::string text;

  [[nodiscard]] std::string Encode() const {
    return absl::WebSafeBase64Escape(absl::StrCat(number, ":", text));
  }
};

absl::Status BadPageToken() {
  return absl::InvalidArgumentError(
      "page_token is not the next_page_token of an earlier page; leave it empty to start again");
}

absl::StatusOr<PageToken> DecodePageToken(const std::string& encoded, PageToken first) {
  if (encoded.empty()) return first;
  std::string bytes;
  if (!absl::WebSafeBase64Unescape(encoded, &bytes)) return BadPageToken();
  const std::size_t colon = bytes.find(':');
  if (colon == std::string::npos || !absl::SimpleAtoi(bytes.substr(0, colon), &first.number)) {
    return BadPageToken();
  }
  first.text = bytes.substr(colon + 1);
  return first;
}

// The first `limit` promises after an id, of those that may be in the state asked for.
absl::StatusOr<Records> ScanPrefix(const v1::ListRequest& request, const std::string& prefix,
                                   const std::string& after, std::size_t limit,
                                   StoreSnapshot& snapshot) {
  Records pending;
  Records settled;
  if (request.state() == v1::STATE_UNSPECIFIED || request.state() == v1::STATE_PENDING) {
    PROMISED_ASSIGN_OR_RETURN(pending, snapshot.ScanPending(prefix, after, limit));
  }
  if (request.state() != v1::STATE_PENDING) {
    PROMISED_ASSIGN_OR_RETURN(settled, snapshot.ScanSettled(prefix, after, limit));
  }
  Records all;
  std::merge(std::make_move_iterator(pending.begin()), std::make_move_iterator(pending.end()),
             std::make_move_iterator(settled.begin()), std::make_move_iterator(settled.end()),
             std::back_inserter(all), [](const Record& a, const Record& b) { return a.id < b.id; });
  all.resize(std::min(all.size(), limit));
  return all;
}

absl::StatusOr<Records> ScanById(const v1::ListRequest& request, const Selection& selection,
                                 const std::string& after, std::size_t limit,
                                 StoreSnapshot& snapshot) {
  Records all;
  for (const std::string& prefix : selection.prefixes()) {
    if (all.size() == limit) break;
    if (after > prefix && !after.starts_with(prefix)) continue;
    PROMISED_ASSIGN_OR_RETURN(Records more,
                              ScanPrefix(request, prefix, after, limit - all.size(), snapshot));
    std::ranges::move(more, std::back_inserter(all));
  }
  return all;
}

}  // namespace

absl::Status QueryList(const v1::ListRequest& request, const Grant& grant, StoreSnapshot& snapshot,
                       v1::ListResponse& out) {
  PROMISED_ASSIGN_OR_RETURN(PageToken token,
                            DecodePageToken(request.page_token(), {snapshot.header().revision}));
  out.set_revision(token.number);
  const std::size_t size = request.page_size() == 0
                               ? kMaxListPage
                               : std::min<std::size_t>(request.page_size(), kMaxListPage);
  const Selection selection(grant.Narrow(request.prefix()), request.tags());
  ResponseBuilder builder;
  // One more than the page tells whether another follows.
  for (std::size_t limit = size + 1, scanned = 0;; limit = kMaxListPage) {
    PROMISED_ASSIGN_OR_RETURN(const Records records,
                              ScanById(request, selection, token.text, limit, snapshot));
    for (const Record& record : records) {
      const bool selected =
          selection.Has(record) && (request.state() == v1::STATE_UNSPECIFIED ||
                                    request.state() == static_cast<v1::State>(record.state()));
      const bool full = std::cmp_equal(out.promises_size(), size) || !builder.Fits(record);
      if (++scanned > kMaxListScan || (selected && full)) {
        out.set_next_page_token(token.Encode());
        return builder.Finish(snapshot);
      }
      if (selected) builder.Add(record, *out.add_promises());
      token.text = record.id;
    }
    if (records.size() < limit) return builder.Finish(snapshot);
  }
}

absl::Status QueryInputs(const v1::ListInputsRequest& request, const Record& join,
                         StoreSnapshot& snapshot, v1::ListInputsResponse& out) {
  if (!join.join) {
    return absl::InvalidArgumentError(
        absl::StrCat(api::Quote(join.id), " is not a join, so it has no inputs"));
  }
  PROMISED_ASSIGN_OR_RETURN(PageToken token, DecodePageToken(request.page_token(), {}));
  if (token.number > join.join->input_count) return BadPageToken();
  PROMISED_ASSIGN_OR_RETURN(const auto found, snapshot.ReadInputs({&join.sequence, 1}));
  if (!found.front()) {
    return engine::UnknownId(std::string(api::NamespaceOrDefault(request.namespace_())), join.id);
  }
  const std::vector<std::string>& inputs = *found.front();
  for (ResponseBuilder builder; token.number < inputs.size(); ++token.number) {
    if (!builder.Take(kInputOverhead + inputs[token.number].size())) {
      out.set_next_page_token(token.Encode());
      break;
    }
    out.add_inputs(inputs[token.number]);
  }
  return absl::OkStatus();
}

absl::Status QueryValue(const v1::ReadValueRequest& request, const Grant& grant,
                        StoreSnapshot& snapshot, v1::ReadValueResponse& out) {
  PROMISED_ASSIGN_OR_RETURN(PageToken token, DecodePageToken(request.page_token(), {}));
  const Revision holder = request.revision();
  if (!grant.reads_every_id() && !IsProofOf(snapshot.header().secret, holder, request.proof())) {
    return grant.Deny(
        "cannot read every id, so it must give the proof that came with the reference");
  }
  PROMISED_ASSIGN_OR_RETURN(const auto bodies, ReadBodies({&holder, 1}, snapshot));
  if (!bodies.front()) {
    return absl::NotFoundError(
        absl::StrCat("no value is kept at revision ", holder, "; its retention may have ended"));
  }
  if (const auto* content = std::get_if<engine::Content>(bodies.front().get())) {
    api::SetContent({content->type, content->data}, *out.mutable_value());
    return absl::OkStatus();
  }

  const auto& items = std::get<engine::Items>(*bodies.front());
  if (token.number > items.revisions.size()) return BadPageToken();
  v1::ValueList& list = *out.mutable_value()->mutable_list();
  ResponseBuilder builder;
  while (token.number < items.revisions.size()) {
    const Revisions rest = Revisions(items.revisions).subspan(token.number);
    PROMISED_ASSIGN_OR_RETURN(
        const Records records,
        ReadItems(rest.first(std::min(rest.size(), kItemsPerRead)), snapshot));
    for (const Record& record : records) {
      if (!builder.FitsItem(*record.settlement)) {
        out.set_next_page_token(token.Encode());
        return builder.Finish(snapshot);
      }
      builder.AddItem(*record.settlement, items.outcomes, *list.add_items());
      ++token.number;
    }
  }
  return builder.Finish(snapshot);
}

}  // namespace promised::server
