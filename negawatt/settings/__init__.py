"""The settings of a study, as typed sections of `study.toml`."""

from negawatt.settings.base import Section
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.settings.ex_ante import ExAnteSettings
from negawatt.settings.ex_post import ExPostSettings, MatchingSettings
from negawatt.settings.inputs import InputSettings
from negawatt.settings.meters import MeterSettings
from negawatt.settings.nmec import NmecSettings
from negawatt.settings.operations import ComputeSettings, RefreshSettings
from negawatt.settings.profiles import ProfileSettings
from negawatt.settings.program import ProgramSettings
from negawatt.settings.rate import RateSettings
from negawatt.settings.reports import ReportSettings
from negawatt.settings.settlement import SettlementSettings
from negawatt.settings.targeting import TargetingSettings


class Settings(Section):
    """Everything in `study.toml`."""

    program: ProgramSettings
    meters: MeterSettings = MeterSettings()
    inputs: InputSettings = InputSettings()
    ex_post: ExPostSettings = ExPostSettings()
    matching: MatchingSettings = MatchingSettings()
    customer_regression: CustomerRegressionSettings = CustomerRegressionSettings()
    ex_ante: ExAnteSettings = ExAnteSettings()
    settlement: SettlementSettings | None = None
    nmec: NmecSettings | None = None
    rate: RateSettings | None = None
    targeting: TargetingSettings | None = None
    profiles: ProfileSettings = ProfileSettings()
    reports: ReportSettings = ReportSettings()
    compute: ComputeSettings = ComputeSettings()
    refresh: RefreshSettings = RefreshSettings()
