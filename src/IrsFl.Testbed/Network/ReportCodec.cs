using System.Diagnostics.CodeAnalysis;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Signalling;
using static IrsFl.Testbed.Signalling.GradientReport;

namespace IrsFl.Testbed.Network;

/// <summary>Reports to the wire and back. One that is not finite, or does not fit its grant, is a <see cref="ProtocolException"/>.</summary>
internal static class ReportCodec
{
    // Powers are squares of entries, and may have been divided by a faded channel.
    private const double LargestPower = 1e280;
    private const int MostNameLetters = 200;

    // All senders follow the lowest level that one reports. No burst's peak is 100 dB above what was granted.
    private const double LowestLevel = 1e-5;

    // The most that the bench file allows for a radio's timing, with room to spare.
    private const double LongestWaitS = 10;

    public static GradientReport Decode(Wire.Offer offer)
    {
        Require(IsEntry(offer.Mean) && IsPower(offer.Variance) && (!offer.HasSampleCount || IsSampleCount(offer.SampleCount)));
        return new GradientReport(offer.Mean, offer.Variance);
    }

    public static double[] DecodeGradient(Received answer, int length)
    {
        var gradient = answer.Attached<double>().ToArray();
        ProtocolException.Require(gradient.Length == length && gradient.All(IsEntry), "another gradient than it had offered");
        return gradient;
    }

    public static Wire.GroupReport Encode(GroupReport report) =>
        new() { Powers = { report.Powers }, Offsets = { report.Offsets ?? [] } };

    public static GroupReport Decode(Wire.GroupReport? report, OpenGrant grant)
    {
        Require(
            report is not null && report.Powers.Count == (grant.KeepsGroups ? grant.ColumnCount : 1) && report.Powers.All(IsPower)
        );
        Require((report.Offsets.Count == 0 || report.Offsets.Count == grant.ColumnCount) && report.Offsets.All(IsEntry));
        return new GroupReport([.. report.Powers], report.Offsets is [] ? null : [.. report.Offsets]);
    }

    public static Wire.ResidualReport Encode(ResidualReport report) =>
        new() { Power = report.Power, TransmitPower = report.TransmitPower };

    public static ResidualReport Decode(Wire.ResidualReport? report)
    {
        Require(report is not null && IsPower(report.Power) && IsPower(report.TransmitPower));
        return new ResidualReport(report.Power, report.TransmitPower);
    }

    public static Wire.BurstReports Encode(BurstReport[] reports) =>
        new()
        {
            HighestLevels = { reports.Select(report => report.HighestLevel) },
            IsMissed = reports[0].IsMissed,
            Fault = reports[0].Fault is { } fault ? Encode(new DeviceFaultException(fault, reports[0].Cause!)) : null,
        };

    public static BurstReport[] Decode(Wire.BurstReports? reports, int grantCount)
    {
        Require(reports is not null && reports.HighestLevels.Count == grantCount);
        Require(
            reports.HighestLevels.All(level => level >= LowestLevel && IsPower(level))
                && IsPower(reports.ReadyS)
                && IsPower(reports.HeldS)
        );
        var fault = reports.Fault is null ? null : Decode(reports.Fault);
        var fate = new BurstReport(1)
        {
            IsMissed = reports.IsMissed,
            Fault = fault?.Fault,
            Cause = fault?.Message,
        };
        return [.. reports.HighestLevels.Select(level => fate with { HighestLevel = level })];
    }

    public static Wire.Fault Encode(DeviceFaultException fault) => new() { Kind = fault.Fault.ToString(), Cause = fault.Message };

    /// <summary>A radio that is gone for good is no fault to try again: its node leaves.</summary>
    public static DeviceFaultException Decode(Wire.Fault fault) =>
        Enum.TryParse<DeviceFault>(fault.Kind, out var kind)
        && new DeviceFaultException(kind, fault.Cause) is { IsTransient: true } known
            ? known
            : throw new ProtocolException($"a fault of its radio: {fault.Cause}");

    public static Wire.Tuning Encode(RadioTuning tuning) =>
        new()
        {
            CarrierHz = tuning.CarrierHz,
            SampleRateHz = tuning.SampleRateHz,
            GainDb = tuning.GainDb,
        };

    public static RadioTuning Decode(Wire.Tuning? tuning)
    {
        Require(tuning is not null && IsEntry(tuning.CarrierHz) && IsEntry(tuning.SampleRateHz) && IsEntry(tuning.GainDb));
        return new RadioTuning(tuning.CarrierHz, tuning.SampleRateHz, tuning.GainDb);
    }

    public static Wire.RadioReport Encode(RadioReport report)
    {
        var encoded = new Wire.RadioReport
        {
            Driver = report.Description.Driver,
            Model = report.Description.Model,
            Serial = report.Description.Serial,
            Tuning = Encode(report.Tuning),
            TimingUncertaintyS = report.TimingUncertaintyS,
            RetunesForGain = report.RetunesForGain,
        };
        if (report.GapSamples is { } gapSamples)
        {
            encoded.GapSamples = gapSamples;
        }

        if (report.LongestLatencyS is { } latencyS)
        {
            encoded.LongestLatencyS = latencyS;
        }

        return encoded;
    }

    public static RadioReport Decode(Wire.RadioReport? report)
    {
        Require(report is { TimingUncertaintyS: >= 0 and <= LongestWaitS, LongestLatencyS: >= 0 and <= LongestWaitS });
        var tuning = Decode(report.Tuning);
        Require(report.GapSamples >= 0 && report.GapSamples <= tuning.SampleRateHz);
        return new RadioReport(
            new RadioDescription(Name(report.Driver), Name(report.Model), Name(report.Serial)),
            tuning,
            ChannelCount: 1,
            report.TimingUncertaintyS,
            report.HasGapSamples ? report.GapSamples : null,
            report.RetunesForGain
        )
        {
            LongestLatencyS = report.HasLongestLatencyS ? report.LongestLatencyS : null,
        };
    }

    public static double DecodeValue(Wire.Message answer, double least, double most)
    {
        Require(answer.HasValue && answer.Value >= least && answer.Value <= most);
        return answer.Value;
    }

    public static string Name(string text) => text[..Math.Min(text.Length, MostNameLetters)];

    public static void Require([DoesNotReturnIf(false)] bool holds) =>
        ProtocolException.Require(holds, "a report that is not finite, or not what was asked for");

    private static bool IsPower(double value) => value is >= 0 and < LargestPower;
}
