using System.Numerics;
using IrsFl.Cli.Figures;
using IrsFl.Testbed;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Link;
using static IrsFl.Cli.Reports.HtmlPage;

namespace IrsFl.Cli.Reports;

internal static class CalibrationReport
{
    private const int MostPhaseMaps = 16;

    public static string[] NodeHeaders { get; } =
    ["node", "SNR (dB)", "delay spread (ns)", "error (dB)", "jitter (deg)", "wander (deg/sqrt s)"];

    public static IEnumerable<string[]> NodeRows(CalibrationQuality quality) =>
        quality.Nodes.Select(
            (node, index) =>
                new[]
                {
                    $"{index}",
                    Show(node.SnrDb, "F1"),
                    Show(node.DelaySpreadNs, "F0"),
                    Show(node.PredictionErrorDb, "F1"),
                    Show(node.PhaseJitterDeg, "F1"),
                    Show(HasReferencePhases(quality) ? node.WanderDegPerRootS : null, "F1"),
                }
        );

    public static string[] Headlines(ChannelFile calibration)
    {
        var (quality, dead) = (calibration.Measurement!.Quality, calibration.Surface.DeadElements);
        var elementSnr = $"element SNR {Show(quality.ElementSnrDb, "F1", "dB")}";
        var error = IsBlind(quality) ? "Blind sweep; error of the magnitudes" : "Error";
        return
        [
            $"{quality.PatternCount} patterns in {quality.DurationS:F1} s. {error} on unseen patterns: {quality.PredictionErrorDb:F1} dB.",
            "Dead or stuck elements: "
                + (
                    calibration.Channels.ElementCount == 0 ? "not checked, since the surface is not driven."
                    : calibration.Surface.Groups is not null ? "cannot tell, since elements were grouped."
                    : !quality.CanTellDeadElements
                        ? $"the SNR is too low to tell ({elementSnr}). Raise the power or calibration.pilot_symbols."
                    : $"{(dead.Count == 0 ? "none" : string.Join(", ", dead))} ({elementSnr})."
                ),
            .. quality.Antennas is { } antennas
                ? antennas
                    .Where(antenna => antenna.IsDead)
                    .Select(antenna => AntennaLevel.Warning(antenna.Channel))
                    .Prepend(AntennasLabel.Levels(antennas))
                : [],
        ];
    }

    public static HtmlPage Page(ChannelFile calibration)
    {
        var (channels, measurement) = (calibration.Channels, calibration.Measurement!);
        var (bench, quality) = (measurement.Bench, measurement.Quality);
        var setup = $"{bench.CarrierHz / 1e9:G6} GHz, {channels.NodeCount} nodes";
        var conditions =
            $"{SimulatedLabel.Origin(bench.Simulated, null)}: a {quality.Method} calibration of {quality.PatternCount} patterns, "
            + $"{setup}, {bench.Irs}, with {bench.Levels}.";
        var page = new HtmlPage($"irsfl calibration: {setup}") { Conditions = conditions }
            .Notice(bench.Simulated, SimulatedLabel.Notice(null))
            .Paragraph($"{bench.Irs}, measured {measurement.CreatedUtc:yyyy-MM-dd HH:mm} UTC with {bench.Levels}.");
        Array.ForEach([.. Headlines(calibration), .. measurement.Warnings()], line => page.Paragraph(line));
        if (IsBlind(quality))
        {
            page.Paragraph(
                "A blind sweep does not rely on phases that last from one pattern to the next. Its model predicts each channel's "
                    + "magnitude, and the phases between any antennas. That is all that a plan depends on, and all that is checked. "
                    + "Magnitudes show about half of a model's error, so with one antenna the figure is some 3 dB below a coherent "
                    + "sweep's for an equally good model."
            );
        }

        page.Table(NodeHeaders, NodeRows(quality)).Heading("Responses");
        for (var antenna = 0; antenna < channels.AntennaCount; antenna++)
        {
            AddResponses(page, calibration, antenna);
        }

        AddDrift(page, quality);
        if (channels.ElementCount > 0)
        {
            AddMaps(page, calibration, bench.IrsColumns);
        }

        return page;
    }

    private static bool IsBlind(CalibrationQuality quality) => quality.Method == "blind";

    private static string At(Measurement measurement, int antenna) =>
        measurement.Bench.ReceiveChannels is { } channels ? $" on receive channel {channels[antenna]}" : "";

    // Radios without timestamps keep no phase from one burst to the next.
    private static bool HasReferencePhases(CalibrationQuality quality) => quality.ReferenceTimesS.Values is not [];

    private static void AddResponses(HtmlPage page, ChannelFile calibration, int antenna)
    {
        var (channels, measurement) = (calibration.Channels, calibration.Measurement!);
        var stateZero = Antennas.One<Complex>(measurement.StateZeroChannels(), antenna, channels.AntennaCount).ToArray();
        var magnitudes = new Chart("offset from the carrier (MHz)", "SNR (dB)");
        var phases = new Chart("offset from the carrier (MHz)", "phase (deg)");
        double[] offsetsMhz = [.. measurement.FrequenciesHz.Values.Select(hertz => (hertz - measurement.Bench.CarrierHz) / 1e6)];
        foreach (var (node, response) in stateZero.Chunk(channels.SubcarrierCount).Index())
        {
            magnitudes.Line(
                $"node {node}",
                offsetsMhz.Zip(response.Select(value => Units.ToDb(value.Power() / measurement.NoisePower)))
            );
            phases.Line($"node {node}", offsetsMhz.Zip(UnwrappedDegrees(response)));
        }

        var suffix = channels.AntennaCount > 1 ? $"-antenna{antenna}" : "";
        page.Figure($"magnitude{suffix}", magnitudes, $"Magnitude{At(measurement, antenna)} with every element in state 0.");
        if (!IsBlind(measurement.Quality))
        {
            page.Figure($"phase{suffix}", phases, $"Phase{At(measurement, antenna)} with every element in state 0.");
        }
    }

    private static void AddDrift(HtmlPage page, CalibrationQuality quality)
    {
        if (!HasReferencePhases(quality))
        {
            return;
        }

        var timesS = quality.ReferenceTimesS.Values;
        var chart = new Chart("time (s)", "phase (deg)");
        foreach (var (node, phasesDeg) in quality.ReferencePhasesDeg.Values.Chunk(timesS.Length).Index())
        {
            chart.Line($"node {node}", timesS.Zip(phasesDeg));
        }

        page.Figure(
            "drift",
            chart,
            quality.Method == "coherent"
                ? "Each node's phase during the sweep, at the reference pattern."
                : "Each node's phase under one pattern, in a trial before the sweep."
        );
    }

    private static IEnumerable<double> UnwrappedDegrees(Complex[] response)
    {
        var phase = 0.0;
        return [.. response.Select(value => double.RadiansToDegrees(phase += Math.IEEERemainder(value.Phase - phase, Math.Tau)))];
    }

    private static void AddMaps(HtmlPage page, ChannelFile calibration, int columns)
    {
        var channels = calibration.Channels;
        var (elements, links) = (
            Enumerable.Range(0, channels.ElementCount).ToArray(),
            Enumerable.Range(0, channels.Direct.Length).ToArray()
        );
        double[] powers = [.. elements.Select(element => links.Sum(link => channels.CascadeOf(link)[element].Power()))];
        var strongest = powers.Max();
        page.Heading("The surface, from the front")
            .Figure(
                "surface-power",
                SurfaceMap.OfLevels([.. powers.Select(power => Units.ToDb(power / strongest))], columns, floorDb: -12),
                "Each element's power over all nodes, against the strongest. A dead one is dark."
            );
        var caveat = IsBlind(calibration.Measurement!.Quality) ? "; only differences count" : "";
        var antenna = Antennas.BySnr(calibration.Measurement.StateZeroChannels(), channels.AntennaCount)[0];
        for (var node = 0; node < Math.Min(MostPhaseMaps, channels.NodeCount); node++)
        {
            var middle = (node * channels.LinksPerNode) + (channels.SubcarrierCount / 2 * channels.AntennaCount) + antenna;
            page.Figure(
                $"surface-phase-node{node}",
                SurfaceMap.OfPhases([.. channels.CascadeOf(middle).ToArray().Select(path => path.Phase)], columns),
                $"Node {node}: each element's phase at the carrier{At(calibration.Measurement, antenna)}{caveat}."
            );
        }
    }
}
