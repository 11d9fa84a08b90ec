"""A real Spark on 127.0.0.1, without its web pages."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

from .broker import HOST

QUICK_START = "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:-UsePerfData"


@contextmanager
def session(master, folder, java_options=QUICK_START):
    """The sessions of one process share a JVM, which keeps the first one's `folder` and `java_options`."""
    import pyspark
    from pyspark.sql import SparkSession

    home = folder / "home"  # local-cluster writes into it
    home.mkdir()
    for name in ("bin", "jars", "python"):
        (home / name).symlink_to(Path(pyspark.__file__).with_name(name))
    os.environ |= {
        "SPARK_HOME": str(home),
        "SPARK_LOCAL_IP": HOST,
        "SPARK_SCALA_VERSION": "2.13",
        "PYSPARK_PYTHON": sys.executable,
    }
    settings = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.host": HOST,
        "spark.driver.bindAddress": HOST,
        "spark.driver.extraJavaOptions": java_options,
        "spark.executor.extraJavaOptions": java_options,
        "spark.local.dir": str(folder / "local"),
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.sql.session.timeZone": "UTC",
    }
    with SparkSession.builder.master(master).config(map=settings).getOrCreate() as spark:
        spark.sparkContext.setLogLevel("OFF")
        yield spark
