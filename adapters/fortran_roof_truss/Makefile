roof: roof.f
	gfortran -O -o roof roof.f
