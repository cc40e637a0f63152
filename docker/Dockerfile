# Built by docker/build.sh, which lays out the context. Nothing is pulled, and nothing runs during the build.
FROM scratch

COPY rootfs/ /
COPY qemu-arm-static /usr/bin/qemu-arm-static
COPY passwd group /etc/
COPY anchorline/ /opt/anchorline/
COPY --chown=1000:1000 volumes/ /

# QEMU is a program for the PC, and everything that it runs is ARM, so no binfmt set-up is needed.
ENV ANCHORLINE_PYTHON="/usr/bin/qemu-arm-static -cpu cortex-a9 /usr/bin/python3" \
    PYTHONPATH=/opt/anchorline PYTHONUTF8=1 PYTHONDONTWRITEBYTECODE=1 TMPDIR=/store
USER 1000:1000
VOLUME /store
WORKDIR /results
ENTRYPOINT ["/usr/bin/qemu-arm-static", "-cpu", "cortex-a9", "/usr/bin/python3", "/opt/anchorline/entrypoint.py"]
