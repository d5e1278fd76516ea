using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using NWaves.Transforms;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Link.Probing;

/// <summary>What a probe's pilots show.</summary>
/// <param name="DelaySamples">Beyond the start that the chirps gave.</param>
/// <param name="CfoHz">From the chirps and the pilots together.</param>
/// <param name="CfoErrorHz">From the noise and the phase noise that were seen.</param>
/// <param name="Power">As received, in the converter's full scale.</param>
/// <param name="PhaseVariance">The scatter of the phase from symbol to symbol, beyond what noise explains.</param>
/// <param name="SettlingSamples">From the probe's start until its gain has settled; 0 if no turn-on was seen.</param>
internal sealed record ProbePilots(
    double DelaySamples,
    double CfoHz,
    double CfoErrorHz,
    double Power,
    double PhaseVariance,
    int SettlingSamples
);

/// <summary>Finds one probe in a capture by its chirps, and reads its pilots.</summary>
internal sealed class ProbeReader(RadioLink link, ProbeSignal signal)
{
    private const double LeastCoherence = 0.25;

    // A random walk turns between the two halves with five times the variance that it has about its line. Jitter does less.
    private const double TurnPerScatter = 5;
    private readonly OfdmGrid _grid = signal.Grid;
    private readonly int _symbolCount = signal.SymbolCount;

    /// <summary>Where the probe starts, and its CFO roughly; null if its chirps are not there.</summary>
    public (int Start, double CyclesPerSample)? FindChirps(Complex32[] capture)
    {
        var loudest = BurstFinder.LoudestStart(capture, signal.Length) + signal.ChirpStart;
        if (BurstFinder.Find(link.Chirps.Of(signal.ChirpLength, rises: true), capture, signal.Length, loudest) is not { } rising)
        {
            return null;
        }

        var afterRising = capture.AsSpan(rising, Math.Min(capture.Length - rising, 3 * signal.ChirpLength));
        if (link.Chirps.Of(signal.ChirpLength, rises: false).Find(afterRising) is not { } spacing)
        {
            return null;
        }

        var shift = (spacing - signal.ChirpLength) / 2.0;
        var start = (int)Math.Round(rising + shift) - signal.ChirpStart;
        return start < 0 || start + signal.Length > capture.Length ? null : (start, shift * link.Chirps.Sweep / signal.ChirpLength);
    }

    /// <summary>Null if a signal is there that does not match the pilots.</summary>
    public ProbePilots? ReadPilots(Complex32[] capture, int start, double cyclesPerSample)
    {
        var width = _grid.SubcarrierCount;
        var channels = ChannelInEachSymbol(capture.AsSpan(start + ProbeSignal.SilentSamples, signal.PilotSamples), cyclesPerSample);
        var radiansPerSymbol = StrongestTone(channels);
        var (first, second) = (new Complex[width], new Complex[width]);
        for (var cell = 0; cell < channels.Length; cell++)
        {
            channels[cell] *= Units.Phasor(-radiansPerSymbol * (cell / width));
            (cell < channels.Length / 2 ? first : second)[cell % width] += channels[cell] / (_symbolCount / 2);
        }

        var turn = Units.InnerProduct(second, first);
        var (signalPower, totalPower) = (turn.Magnitude / width, Units.MeanPower(channels));
        var noisePower = BurstFinder.QuietPower(capture) * _grid.Occupancy;
        if (!(signalPower > Math.Max(1e-20, LeastCoherence * (totalPower - (1.5 * noisePower)))))
        {
            return null;
        }

        Complex[] channel = [.. first.Zip(second, (early, late) => (early + late) / 2)];
        Complex[] gains = [.. channels.Chunk(width).Select(row => Units.InnerProduct(row, channel) / Units.Energy(channel))];
        var settlingSymbols = TurnOn.SettlingSymbols(gains);
        var phaseVariance = PhaseScatter(gains, turn.Phase / (_symbolCount / 2));
        var halfNoise = Math.Max(0, totalPower - signalPower) / signalPower / (_symbolCount / 2);
        var errorRadians = Math.Sqrt(((halfNoise + (halfNoise * halfNoise / 2)) / width) + (TurnPerScatter * phaseVariance));
        var hertzPerRadian = link.SampleRateHz / _grid.SymbolSamples / Math.Tau;
        return new ProbePilots(
            DelayFit.Of(channel, _grid, _grid.PrefixSamples / 2).DelaySamples,
            (cyclesPerSample * link.SampleRateHz) + ((radiansPerSymbol + (turn.Phase / (_symbolCount / 2))) * hertzPerRadian),
            errorRadians / (_symbolCount / 2) * hertzPerRadian,
            signalPower,
            phaseVariance,
            settlingSymbols > 0 ? ProbeSignal.SilentSamples + (int)(settlingSymbols * _grid.SymbolSamples) : 0
        );
    }

    // Noise scatters a gain as much along itself as across, and phase noise only across. The noise hides a smaller share of itself.
    private static double PhaseScatter(Complex[] gains, double radiansPerSymbol)
    {
        Complex[] steady =
        [
            .. gains.Select((gain, symbol) => gain * Units.Phasor(-radiansPerSymbol * (symbol - (gains.Length / 2)))),
        ];
        var across = steady.Average(gain => gain.Imaginary * gain.Imaginary);
        var noise = steady.Zip(steady.Skip(1), (before, after) => Math.Pow(after.Real - before.Real, 2) / 2).Average();
        return Math.Max(across - noise, noise / Math.Sqrt(gains.Length));
    }

    // With the coarse CFO, and the sample-rate offset that goes with it, taken out.
    private Complex[] ChannelInEachSymbol(ReadOnlySpan<Complex32> pilots, double cyclesPerSample)
    {
        Complex32[] samples = [.. pilots];
        Samples.Rotate(samples, 0, -Math.Tau * cyclesPerSample);
        var (sent, channels) = (signal.Cells(), new Complex[_symbolCount * _grid.SubcarrierCount]);
        new OfdmModem(_grid).Demodulate(samples, channels);
        for (var cell = 0; cell < channels.Length; cell++)
        {
            channels[cell] *= Complex.Conjugate(sent[cell]);
        }

        var earlyPerSymbol = cyclesPerSample * link.SampleRateHz / link.Radios.ReceiverTuning.CarrierHz * _grid.SymbolSamples;
        for (var symbol = 0; symbol < _symbolCount; symbol++)
        {
            var row = channels.AsSpan(symbol * _grid.SubcarrierCount, _grid.SubcarrierCount);
            DelayFit.Delay(row, _grid, earlyPerSymbol * (symbol - (_symbolCount / 2)), Complex.One);
        }

        return channels;
    }

    // The peak of the subcarriers' periodograms over the symbols, added in power.
    private double StrongestTone(Complex[] channels)
    {
        var fft = new Fft64(2 * _symbolCount);
        var powers = new double[fft.Size];
        for (var j = 0; j < _grid.SubcarrierCount; j++)
        {
            var (real, imaginary) = (new double[fft.Size], new double[fft.Size]);
            for (var symbol = 0; symbol < _symbolCount; symbol++)
            {
                var value = channels[(symbol * _grid.SubcarrierCount) + j];
                (real[symbol], imaginary[symbol]) = (value.Real, value.Imaginary);
            }

            fft.Direct(real, imaginary);
            for (var bin = 0; bin < powers.Length; bin++)
            {
                powers[bin] += (real[bin] * real[bin]) + (imaginary[bin] * imaginary[bin]);
            }
        }

        return Math.IEEERemainder(Math.Tau * Array.IndexOf(powers, powers.Max()) / fft.Size, Math.Tau);
    }
}
