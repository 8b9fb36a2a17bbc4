#!/bin/sh
# Takes the first release's source from git history, builds its binary with the
# tag "faults", and prints the folder that holds both, as source/ and tandemq.
#
# Several processes may run this at once. Each works in a folder of its own, and
# publishes the finished result with one rename.
set -eu
cd "$(dirname "$0")/.."

commit=b4379250d544f78a1d85aa09663404dbefe9b131
cache=$PWD/bin/first-release

# archive prints the source as a tar file. A shallow or exported checkout lacks
# the commit, so it is fetched into a scratch repository, and the checkout stays as it is.
archive() {
	if [ -e .git ] && git cat-file -e "$commit^{commit}" 2>/dev/null; then
		git archive "$commit"
		return
	fi
	repository=${TANDEMQ_TEST_REPOSITORY:-$(git remote get-url origin 2>/dev/null || true)}
	git init --quiet --bare "$work/git"
	if [ -z "$repository" ] || ! GIT_TERMINAL_PROMPT=0 git --git-dir "$work/git" fetch --quiet --depth 1 "$repository" "$commit"; then
		echo "The first release is commit $commit, which is not in this checkout's history, and could not be fetched from ${repository:-a remote}." >&2
		echo "Use a full clone, or set TANDEMQ_TEST_REPOSITORY to the URL or path of one." >&2
		exit 1
	fi
	git --git-dir "$work/git" archive "$commit"
}

if [ ! -x "$cache/tandemq" ]; then
	if ! command -v git >/dev/null; then
		echo "git is needed to take the first release from the history." >&2
		exit 1
	fi
	mkdir -p bin
	work=$(mktemp -d "$PWD/bin/.first-release.XXXXXX")
	trap 'rm -rf "$work"' EXIT
	mkdir -p "$work/first-release/source"
	archive >"$work/source.tar"
	tar -xf "$work/source.tar" -C "$work/first-release/source"
	(cd "$work/first-release/source" && CGO_ENABLED=0 "${GO:-go}" build -buildvcs=false -tags faults -o ../tandemq ./cmd/tandemq)
	# The rename fails if another process was first, and its result is as good.
	if ! mv "$work/first-release" bin/ 2>/dev/null && [ ! -x "$cache/tandemq" ]; then
		echo "$cache holds no binary. Remove it, and try again." >&2
		exit 1
	fi
fi
echo "$cache"
