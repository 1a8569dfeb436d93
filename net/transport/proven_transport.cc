#include "net/transport/proven_transport.h"

#include <utility>
#include <vector>

#include "engine/base/coding.h"
#include "net/protocol/version_span.h"
#include "net/security/crypto.h"

namespace spinnaker {
namespace {

constexpr VersionSpan kProofVersions{1, 1};
constexpr size_t kNonceBytes = 32;
// Each end proves under its own label, so that a proof is of no use when it is sent back.
constexpr std::string_view kDiallerLabel = "spinnaker dialler";
constexpr std::string_view kAcceptorLabel = "spinnaker acceptor";
constexpr std::string_view kSameSecretAdvice = "; give all nodes the same --cluster-secret-file";

using SharedSecret = std::shared_ptr<const Reloadable<ClusterSecret>>;

class ProvenChannel final : public Channel, private Channel::Handler {
 public:
  ProvenChannel(std::unique_ptr<Channel> inner, const SharedSecret& secret, bool dialled)
      : inner_(std::move(inner)), peer_(inner_->peer()), secret_(secret->Get()), dialled_(dialled) {
    inner_->LimitFrames(kMaxGreetingFrameBytes);
    Encoder(own_challenge_)
        .Append(kChallengeMagic)
        .Fixed(kProofVersions.oldest)
        .Fixed(kProofVersions.newest)
        .Append(UnguessableBytes(kNonceBytes));
    if (dialled_) {
      inner_->Send(own_challenge_, {});
    }
  }

  void SetHandler(Channel::Handler& handler) override {
    if (std::exchange(handler_, &handler) == nullptr) {
      inner_->SetHandler(*this);
    }
  }

  void Send(std::string_view head, std::string_view body) override {
    if (proven_) {
      inner_->Send(head, body);
    } else if (inner_ != nullptr) {
      waiting_bytes_ += waiting_.emplace_back(head).append(body).size();
    }
  }

  void LimitFrames(size_t bytes) override {
    frame_limit_ = bytes;
    if (proven_) {
      inner_->LimitFrames(bytes);
    }
  }

  [[nodiscard]] size_t unsent_bytes() const override {
    return inner_ == nullptr ? 0 : waiting_bytes_ + inner_->unsent_bytes();
  }
  [[nodiscard]] std::string_view kind() const override {
    return inner_ == nullptr ? last_kind_ : inner_->kind();
  }
  [[nodiscard]] const std::string& peer() const override { return peer_; }

 private:
  void OnFrame(std::string_view frame) override {
    if (proven_) {
      handler_->OnFrame(frame);
    } else if (const Status taken = challenges_.empty() ? OnChallenge(frame) : OnProof(frame);
               !taken) {
      End(taken.error());
    }
  }

  void OnClosed(const Error& reason) override {
    if (proven_) {
      handler_->OnClosed(reason);
    } else if (dialled_ && !challenges_.empty()) {
      End({reason.code, fmt::format("{} on being shown the cluster secret{}", reason.message,
                                    kSameSecretAdvice)});
    } else {
      End(reason);
    }
  }

  // The dialler proves first, so that whoever connects is given nothing to guess against.
  Status OnChallenge(std::string_view frame) {
    Decoder in(frame);
    const bool has_magic = in.Take(kChallengeMagic.size()) == kChallengeMagic;
    const VersionSpan versions{in.Fixed<uint16_t>(), in.Fixed<uint16_t>()};
    if (!has_magic || in.Take(kNonceBytes).empty()) {
      return Fail(Code::kInvalid, fmt::format("it shows no cluster secret{}", kSameSecretAdvice));
    }
    SPIN_TRY(kProofVersions.Agree(versions, "it", "peer authentication"));
    const std::string_view own = own_challenge_;
    Encoder(challenges_).Bytes(dialled_ ? own : frame).Bytes(dialled_ ? frame : own);
    inner_->Send(dialled_ ? secret_->Prove(Claim(kDiallerLabel)) : own_challenge_, {});
    return {};
  }

  Status OnProof(std::string_view frame) {
    if (!secret_->Accepts(Claim(dialled_ ? kAcceptorLabel : kDiallerLabel), frame)) {
      return Fail(Code::kInvalid,
                  fmt::format("it has another cluster secret{}", kSameSecretAdvice));
    }
    if (!dialled_) {
      inner_->Send(secret_->Prove(Claim(kAcceptorLabel)), {});
    }
    proven_ = true;
    inner_->LimitFrames(frame_limit_);
    for (const std::string& waited : std::exchange(waiting_, {})) {
      inner_->Send(waited, {});
    }
    waiting_bytes_ = 0;
    return {};
  }

  [[nodiscard]] std::string Claim(std::string_view label) const {
    return std::string(label) + challenges_;
  }

  void End(const Error& reason) {
    last_kind_ = inner_->kind();
    const std::unique_ptr<Channel> ended = std::move(inner_);  // It may own `reason`.
    handler_->OnClosed(reason);
  }

  std::unique_ptr<Channel> inner_;  // Null if it has ended unproven.
  std::string peer_;
  std::string_view last_kind_;
  std::shared_ptr<const ClusterSecret> secret_;
  bool dialled_;
  Channel::Handler* handler_ = nullptr;

  std::string own_challenge_;
  std::string challenges_;  // Both, once they are known.
  bool proven_ = false;
  size_t frame_limit_ = kMaxFrameBytes;
  std::vector<std::string> waiting_;
  size_t waiting_bytes_ = 0;
};

class ProvenTransport final : public Transport {
 public:
  ProvenTransport(std::unique_ptr<Transport> inner, SharedSecret secret)
      : inner_(std::move(inner)), secret_(std::move(secret)) {}

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    return inner_->Listen(
        address, [secret = secret_, accept = std::move(accept)](std::unique_ptr<Channel> channel) {
          accept(std::make_unique<ProvenChannel>(std::move(channel), secret, /*dialled=*/false));
        });
  }

  std::unique_ptr<Channel> Connect(const std::string& address) override {
    return std::make_unique<ProvenChannel>(inner_->Connect(address), secret_, /*dialled=*/true);
  }

 private:
  std::unique_ptr<Transport> inner_;
  SharedSecret secret_;
};

}  // namespace

std::unique_ptr<Transport> MakeProvenTransport(std::unique_ptr<Transport> inner,
                                               SharedSecret secret) {
  return std::make_unique<ProvenTransport>(std::move(inner), std::move(secret));
}

}  // namespace spinnaker
