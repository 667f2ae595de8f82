from glob import glob

from setuptools import find_packages, setup

PACKAGE = "nlos_localization"
FILTERS = {
    "link_state": "LinkState",
    "ekf": "Ekf",
    "ukf": "Ukf",
    "skew_t": "SkewT",
    "skew_laplace": "SkewLaplace",
    "empirical": "Empirical",
    "constrained_ukf": "ConstrainedUkf",
    "robust_ekf": "RobustEkf",
    "semiparametric_ekf": "SemiparametricEkf",
    "robust_imm": "RobustImm",
    "mpda": "Mpda",
}

setup(
    name=PACKAGE,
    version="0.1.0",
    description="UWB and IMU localization that withstands blocked links, and names them",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={"": ["py.typed", "*.yaml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
    ],
    install_requires=["numpy>=1.21", "scipy>=1.8", "PyYAML", "cvxpy", "rosbags", "matplotlib", "tqdm"],
    entry_points={
        "console_scripts": [f"nlos-localization = {PACKAGE}.cli.main:main"],
        f"{PACKAGE}.filters": [f"{name} = {PACKAGE}.filters.{name}:{cls}" for name, cls in FILTERS.items()],
    },
)
