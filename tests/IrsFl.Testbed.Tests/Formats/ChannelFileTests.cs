using System.Numerics;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Planning;

namespace IrsFl.Testbed.Tests.Formats;

public sealed class ChannelFileTests : IDisposable
{
    private static readonly string Stored = Path.Combine(TestData.RepositoryRoot, "tests", "stored", "0.1.0", "calibration");
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("a.json")]
    [InlineData("a.npz")]
    [InlineData("a.MAT")]
    public void Every_field_survives_each_format(string name)
    {
        Complex[,] direct =
        {
            { 1, new(2, 1) },
            { 3, 4 },
            { 5, 6 },
        };
        var cascade = new Complex[3, 2, 4];
        cascade[2, 0, 1] = new Complex(0.1, -0.7);
        Complex[,] states =
        {
            { 1, 0.9 },
            { -1, new(0, -0.8) },
        };
        var surface = new Surface
        {
            States = new ElementStates(states),
            Groups = [0, 0, 1, 1],
            DeadElements = [3],
        };
        var file = new ChannelFile(new ChannelSet(direct, cascade), surface)
        {
            Beta = [1, 2, 3, 4, 5, 6],
            FrequenciesHz = [5.5e9, 5.6e9],
            NoisePower = 1e-9,
            IrsRows = 1,
            IrsColumns = 4,
            Origin = "Fitted to größe.csv",
        };
        file.Save(_folder[name]);

        var loaded = ChannelFile.Load(_folder[name]);
        Assert.Equal(direct, loaded.GetDirect());
        Assert.Equal(cascade, loaded.GetCascade());
        Assert.Equal(states, loaded.GetStates());
        Assert.Equal(surface.Groups, loaded.Surface.Groups);
        Assert.Equal(surface.DeadElements, loaded.Surface.DeadElements);
        Assert.Equal(file.Beta, loaded.Beta);
        Assert.Equal(file.FrequenciesHz, loaded.FrequenciesHz);
        Assert.Equal((1e-9, 1, 4, file.Origin), (loaded.NoisePower, loaded.IrsRows, loaded.IrsColumns, loaded.Origin));
    }

    [Fact]
    public void A_calibration_of_the_first_release_is_the_same_from_its_npz_and_through_a_MAT_file()
    {
        var calibration = ChannelFile.Load(Path.Combine(Stored, "room.json"));
        Assert.Equal((2, calibration.Measurement!.NoisePower), (calibration.IrsRows, calibration.NoisePower));
        calibration.Save(_folder["room.mat"]);
        File.Copy(Path.Combine(Stored, "room.json"), _folder["json-by-another-name.mat"]);
        Assert.All([Path.Combine(Stored, "room.npz"), _folder["room.mat"], _folder["json-by-another-name.mat"]], path =>
            Assert.Equal(AsJson(calibration), AsJson(ChannelFile.Load(path)))
        );
    }

    [Fact]
    public void Channels_open_as_Octave_saves_them()
    {
        Octave.Run(
            _folder,
            """
            direct = [1; 2i; 3]; cascade = [1 2; 3 4; 5 6] * 1i; states = [1 -1]; groups = [7 7]; deadElements = []; beta = [4 5 6];
            save('-v7', 'narrow.mat', 'direct', 'cascade', 'states', 'groups', 'deadElements', 'beta');
            room = struct('direct', direct.', 'cascade', reshape(cascade, 3, 1, 2), 'deadElements', 1);
            save('-v7', 'struct.mat', 'room');
            direct = cascade; save('-v7', 'one-element.mat', 'direct', 'cascade', 'states');
            dead_elements = 0; save('-v7', 'slip.mat', 'direct', 'cascade', 'dead_elements');
            deadElements = true; save('-v7', 'mask.mat', 'direct', 'cascade', 'deadElements');
            cascade = cascade.'; save('-v7', 'transposed.mat', 'direct', 'cascade');
            save('-v7', 'other.mat', 'groups');
            """
        );
        Assert.All(["narrow.mat", "struct.mat"], name =>
        {
            var file = ChannelFile.Load(_folder[name]);
            Assert.Equal(
                new Complex[,]
                {
                    { 1 },
                    { new(0, 2) },
                    { 3 },
                },
                file.GetDirect()
            );
            Assert.Equal(new Complex(0, 5), file.GetCascade()[2, 0, 0]);
        });
        var narrow = ChannelFile.Load(_folder["narrow.mat"]);
        Assert.Equal([4, 5, 6], narrow.Beta);
        Assert.Equal([7, 7], narrow.Surface.Groups);
        Assert.Equal([1], ChannelFile.Load(_folder["struct.mat"]).Surface.DeadElements);

        var single = ChannelFile.Load(_folder["one-element.mat"]);
        Assert.Equal((3, 2, 1), (single.Channels.NodeCount, single.Channels.SubcarrierCount, single.Channels.ElementCount));
        Assert.Equal(
            new Complex[,]
            {
                { 1, 1 },
                { -1, -1 },
            },
            single.GetStates()
        );
        Refusal.Says(() => ChannelFile.Load(_folder["slip.mat"]), "slip.mat", "Did you mean 'deadElements'");
        Refusal.Says(() => ChannelFile.Load(_folder["mask.mat"]), "mask.mat", "logical mask");
        Refusal.Says(() => ChannelFile.Load(_folder["transposed.mat"]), "cascade must be 3 x 2 x P, but it is 2 x 3");
        Refusal.Says(() => ChannelFile.Load(_folder["other.mat"]), "holds groups", "'irsfl fit'");
    }

    [Theory]
    [InlineData("noisePower", -90, "a linear power above 0")]
    [InlineData("irsRows", 2, "go together")]
    [InlineData("deadElements", 4, "not in 0..3")]
    [InlineData("groups", 0.5, "whole numbers")]
    [InlineData("frequenciesHz", double.NaN, "finite")]
    [InlineData("format", 1, "must be text")]
    public void A_wrong_field_is_named(string key, double value, string cause)
    {
        NamedArray[] arrays =
        [
            NamedArray.Of("direct", 1.0),
            NamedArray.Of("cascade", new double[4], 1, 1, 4),
            NamedArray.Of(key, value),
        ];
        ArrayFile.Write(_folder["a.npz"], arrays);
        Refusal.Says(() => ChannelFile.Load(_folder["a.npz"]), "a.npz", cause);
    }

    private string AsJson(ChannelFile file)
    {
        file.Save(_folder["copy.json"]);
        return File.ReadAllText(_folder["copy.json"]);
    }
}
