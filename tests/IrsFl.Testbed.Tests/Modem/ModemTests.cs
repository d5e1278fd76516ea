using IrsFl.Testbed.Modem;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Tests.Modem;

public sealed class ModemTests
{
    private static readonly OfdmGrid Lab = new(64, 16, 48);

    [Theory]
    [InlineData(64, 16, 48)]
    [InlineData(8, 1, 1)]
    [InlineData(256, 256, 201)]
    public void A_symbol_is_the_sum_of_its_tones_and_a_delay_within_the_prefix_only_turns_them(
        int fftSize,
        int prefix,
        int subcarriers
    )
    {
        var (grid, random) = (new OfdmGrid(fftSize, prefix, subcarriers), new SeededRandom(1, "cells"));
        Complex[] cells = [.. Enumerable.Range(0, subcarriers).Select(_ => random.NextComplexGaussian())],
            received = new Complex[subcarriers];
        var samples = new Complex32[grid.SymbolSamples];
        new OfdmModem(grid).Modulate(cells, samples);
        Assert.DoesNotContain(0, Enumerable.Range(0, subcarriers).Select(grid.Bin));
        Assert.All(samples, (sample, n) =>
            Assert.InRange(
                (
                    sample.ToComplex()
                    - (
                        cells
                            .Select((cell, j) => cell * Units.Phasor(Math.Tau * grid.Bin(j) * (n - prefix) / fftSize))
                            .Aggregate(Complex.Add) / Math.Sqrt(subcarriers)
                    )
                ).Magnitude,
                0,
                1e-5
            )
        );

        var delay = prefix - grid.WindowAdvance;
        new OfdmModem(grid).Demodulate([.. new Complex32[delay], .. samples[..^delay]], received);
        Assert.All(received, (cell, j) =>
            Assert.InRange((cell - (cells[j] * Units.Phasor(-Math.Tau * grid.Bin(j) * delay / fftSize))).Magnitude, 0, 1e-5)
        );
    }

    [Fact]
    public void Nothing_is_allocated_per_symbol()
    {
        var (modem, cells, samples) = (new OfdmModem(Lab), new Complex[100 * 48], new Complex32[100 * 80]);
        long Allocated()
        {
            var before = GC.GetAllocatedBytesForCurrentThread();
            modem.Modulate(cells, samples);
            modem.Demodulate(samples, cells);
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        Assert.Equal(0, Math.Min(Allocated(), Allocated()));
    }

    [Fact]
    public void Pilots_have_low_peaks() => Assert.InRange(PeakToAverageDb(Pilots.Symbol(Lab)), 0, 4.5);

    [Theory]
    [InlineData(1, false)]
    [InlineData(97, true)]
    [InlineData(7840, false)]
    [InlineData(7840, true)]
    public void The_sum_of_packed_values_unpacks_to_their_sum(int length, bool keepsGroups)
    {
        var (interleaver, values) = (new Interleaver(length, 48, keepsGroups), TestSupport.Lab.Gradients(2, length));
        Complex[] first = new Complex[interleaver.CellCount],
            second = new Complex[interleaver.CellCount];
        double[] offsets = [.. Enumerable.Range(0, 48).Select(group => (double)group)],
            sum = new double[length];
        interleaver.Pack(values[0], offsets, first);
        interleaver.Pack(values[1], new double[48], second);
        interleaver.Unpack([.. first.Zip(second, Complex.Add)], 1, offsets, sum);
        Assert.All(sum, (value, i) => Assert.Equal(values[0][i] + values[1][i], value, 1e-12));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Scrambling_takes_the_peaks_out_of_a_smooth_gradient(bool keepsGroups)
    {
        double[] values = [.. Enumerable.Range(0, 96 * 80).Select(i => i % 1920 < 400 ? 1.0 : 0)];
        var cells = new Complex[48 * 80];
        new Interleaver(values.Length, 48, keepsGroups).Pack(values, new double[48], cells);
        Assert.InRange(PeakToAverageDb([.. values.Chunk(2).Select(pair => new Complex(pair[0], pair[1]))]), 20, 40);
        Assert.InRange(PeakToAverageDb(cells), 0, 12);
    }

    private static double PeakToAverageDb(Complex[] cells)
    {
        var samples = new Complex32[cells.Length / 48 * 80];
        new OfdmModem(Lab).Modulate(cells, samples);
        return Units.ToDb(samples.Max(sample => sample.MagnitudeSquared) / samples.Average(sample => sample.MagnitudeSquared));
    }
}
