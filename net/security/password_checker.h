#pragma once

#include <memory>

#include "net/security/authenticator.h"
#include "net/security/cluster_secret.h"
#include "net/security/reloadable.h"
#include "net/security/users.h"

namespace spinnaker {

// The real Authenticator. It hashes one password at a time, in the background, and remembers the
// results, so that a pool of connections costs one hash.
//
// A host's attempts are answered in order, remembered or not. Otherwise a guess that got no answer
// at once would be known to be wrong, and guessing would not have to wait for the hash.
std::unique_ptr<Authenticator> MakePasswordChecker(
    Loop& loop, std::shared_ptr<const Reloadable<Users>> users,
    std::shared_ptr<const Reloadable<ClusterSecret>> secret);

}  // namespace spinnaker
