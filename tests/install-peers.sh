#!/bin/sh
# The tests run against real peers. This installs the missing ones where it can, and otherwise says how.
# It never fails: a test whose peer is missing skips, or with CI=true, fails.
PATH="$PATH:/usr/sbin:/usr/local/sbin"
missing=""
need() { command -v "$1" >/dev/null || missing="$missing $2"; }

# The OpenID Connect provider comes from npm, so it is installed last, into a folder that git ignores.
install_provider() {
    peers="$(dirname "$0")/../.peers" version=9.16.1
    grep -qs "\"version\": \"$version\"" "$peers/node_modules/oidc-provider/package.json" && return
    mkdir -p "$peers"
    npm install --silent --prefix "$peers" --no-save --no-package-lock --ignore-scripts --no-audit --no-fund "oidc-provider@$version" ||
        echo "The single sign-on tests need npm's oidc-provider, which could not be installed."
}

# It makes the browser tests quicker. Not every system packages it, and without it they use all of Chromium.
install_shell() {
    command -v chromium-headless-shell >/dev/null || [ "$(id -u)" != 0 ] ||
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends chromium-headless-shell >/dev/null 2>&1
}
trap 'install_shell; install_provider' EXIT

need mosquitto mosquitto
need mosquitto_pub mosquitto-clients
need openssl openssl
need kamailio kamailio
need baresip baresip-core
need sipp sip-tester
need snmptrap snmp
need mbpoll mbpoll
need pgbouncer pgbouncer
need oathtool oathtool
need node nodejs
need npm npm
need tinyproxy tinyproxy-bin
need age age
need swaks swaks
need lighttpd lighttpd
for also in "$@"; do need "$also" "$also"; done
need cc "gcc libc6-dev"
command -v chromium-browser >/dev/null || command -v google-chrome >/dev/null || need chromium "chromium fonts-liberation"
ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || need initdb postgresql
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    echo "Installing$missing"
    # shellcheck disable=SC2086
    apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null && exit 0
fi
echo "Some tests need programs that are missing. To install them: sudo apt-get install$missing"
