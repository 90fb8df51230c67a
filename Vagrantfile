# A Debian machine that can emulate, for hosts that cannot:
#
#   vagrant up && vagrant ssh -c /vagrant/scripts/demo
#
# CACHEBED_BOX, CACHEBED_BOX_URL and CACHEBED_BOX_SHA256 choose another Debian or Ubuntu box, or
# another place to get it from. CACHEBED_CPUS and CACHEBED_MEMORY_MB size the machine.

cpus = Integer(ENV.fetch("CACHEBED_CPUS", "2"))
memory_mb = Integer(ENV.fetch("CACHEBED_MEMORY_MB", "4096"))

Vagrant.configure("2") do |config|
  config.vm.hostname = "cachebed"
  config.vm.box = ENV.fetch("CACHEBED_BOX", "bento/debian-13")
  config.vm.box_url = ENV["CACHEBED_BOX_URL"] if ENV["CACHEBED_BOX_URL"]
  if ENV["CACHEBED_BOX_SHA256"]
    config.vm.box_download_checksum_type = "sha256"
    config.vm.box_download_checksum = ENV["CACHEBED_BOX_SHA256"]
  end

  config.vm.provider "virtualbox" do |machine|
    machine.cpus = cpus
    machine.memory = memory_mb
  end

  config.vm.provider "libvirt" do |machine, override|
    override.vm.box = ENV.fetch("CACHEBED_BOX", "cloud-image/debian-13")
    override.vm.synced_folder ".", "/vagrant", type: "rsync", rsync__exclude: [".venv/", "results/"]
    machine.cpus = cpus
    machine.memory = memory_mb
  end

  # A synced folder is slow and may lack symbolic links, so the environment and the tools' caches live in
  # the home folder. Object stores are under TMPDIR, which must be a disk: Debian 13 keeps /tmp in memory.
  config.vm.provision "shell", privileged: false, inline: <<~'SHELL'
    set -eu
    sudo tee /etc/profile.d/cachebed.sh >/dev/null <<'PROFILE'
    export CACHEBED_VENV="$HOME/.cachebed/venv"
    export PATH="$CACHEBED_VENV/bin:$PATH"
    export TMPDIR=/var/tmp
    export PYTHONPYCACHEPREFIX="$HOME/.cache/python"
    export MYPY_CACHE_DIR="$HOME/.cache/mypy"
    export RUFF_CACHE_DIR="$HOME/.cache/ruff"
    export HYPOTHESIS_STORAGE_DIRECTORY="$HOME/.cache/hypothesis"
    export PYTEST_ADDOPTS="-o cache_dir=$HOME/.cache/pytest"
    PROFILE
    . /etc/profile.d/cachebed.sh
    bash /vagrant/scripts/setup
  SHELL
end
