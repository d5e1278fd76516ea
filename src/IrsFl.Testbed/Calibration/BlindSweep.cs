using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Modem;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Calibration;

/// <summary>The sweep for phases that do not last from one pattern to the next: four times as many random patterns, and phase retrieval.</summary>
internal sealed class BlindSweep(BenchControl control, SweepDesign design, ElementStates? states, PatternSounder sounder)
{
    private readonly OfdmGrid _grid = control.Link.Grid;

    public SweepResult Run(byte[][] checks, long seed, CancellationToken cancellation)
    {
        byte[][] unfitted = [.. checks, new byte[design.Groups.Length]];
        var random = new SeededRandom(seed, "blind patterns");
        var count = BlindFit.PatternCount(design.GroupCount);
        byte[][] patterns = [.. Enumerable.Range(0, count).Select(_ => design.RandomPattern(random))];
        var soundings = sounder.Measure([.. patterns, .. unfitted], _ => true, control.Observer);
        var fitted = soundings[..count];
        var model = states is null ? Average(fitted) : Fit(patterns, fitted, states, seed, cancellation);
        MeasuredPattern Align(byte[] pattern, Sounding sounding) =>
            new(pattern, WithPhasesOf(sounding, design.Predict(model, pattern)));
        MeasuredPattern[] aligned = [.. unfitted.Zip(soundings[count..], Align)];
        // Magnitudes tell half of what a sounding does, and show only half of a model's error.
        return new SweepResult(SweepKind.Blind, model, fitted, count / 4.0, null)
        {
            Checks = aligned[..^1],
            StateZero = soundings[^1].Unbiased(aligned[^1].Channels, design.Predict(model, unfitted[^1])),
        };
    }

    private ChannelSet Fit(byte[][] patterns, Sounding[] soundings, ElementStates known, long seed, CancellationToken cancellation)
    {
        ChannelSet FitMagnitudes(Complex[][] channels) =>
            BlindFit.Fit(
                patterns,
                design.Groups,
                known,
                channels,
                control.Link.TransmitterCount,
                [.. Enumerable.Range(0, _grid.SubcarrierCount).Select(_grid.Bin)],
                soundings.Average(sounding => sounding.NoisePower / sounding.SymbolCount),
                seed,
                cancellation
            );
        Complex[][] Of(int transmitter) => Array.ConvertAll(soundings, sounding => sounding.Transmitters[transmitter].Channel);

        return control.Link.AntennaCount == 1
            ? FitMagnitudes([.. soundings.Select(sounding => sounding.Channels)])
            : new AntennaFit(patterns, design.Groups, known, _grid, cancellation).Fit(
                [.. Enumerable.Range(0, control.Link.TransmitterCount).Select(Of)],
                FitMagnitudes
            );
    }

    // Without a surface there is only the one channel.
    private ChannelSet Average(Sounding[] soundings)
    {
        var first = soundings[0].Channels;
        Complex[][] aligned = [.. soundings.Select(sounding => WithPhasesOf(sounding, first))];
        Complex[] mean =
        [
            .. first.Select(
                (_, link) => aligned.Aggregate(Complex.Zero, (sum, channels) => sum + channels[link]) / aligned.Length
            ),
        ];
        return new ChannelSet(control.Link.TransmitterCount, _grid.SubcarrierCount, mean, []);
    }

    // A blind model predicts magnitudes and the phases between the antennas, which is all that a plan depends on.
    private Complex[] WithPhasesOf(Sounding sounding, Complex[] target)
    {
        var (channels, count) = (sounding.Channels, control.Link.AntennaCount);
        for (var first = 0; first < channels.Length; first += count)
        {
            var turn = Units.Phasor(Units.InnerProduct(target.AsSpan(first, count), channels.AsSpan(first, count)).Phase);
            foreach (ref var channel in channels.AsSpan(first, count))
            {
                channel *= turn;
            }
        }

        return channels;
    }
}
